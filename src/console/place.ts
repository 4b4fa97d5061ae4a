// What is shown stands in the URL, as in `#files?folder=scans`, so that Back, reload and a link all work.
import { useEffect, useState } from 'preact/hooks';

const CHOICES = ['hub', 'peer', 'app', 'run', 'folder'] as const;

/** One view's choices stay while another is shown. */
export type Choices = Partial<Record<(typeof CHOICES)[number], string>>;

export function anchorOf(view: string, choices: Choices): string {
  const given = Object.entries(choices).filter(([, value]) => value);
  const query = String(new URLSearchParams(given)).replaceAll('%2F', '/');
  return `#${view.toLowerCase()}${query && '?'}${query}`;
}

export function usePlace(): { view: string; choices: Choices } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const moved = (): void => setHash(location.hash);
    addEventListener('hashchange', moved);
    return () => removeEventListener('hashchange', moved);
  }, []);
  const [, view = '', query] = /^#?([^?]*)(.*)$/s.exec(hash) ?? [];
  const given = new URLSearchParams(query);
  return {
    view,
    choices: Object.fromEntries(CHOICES.map((key) => [key, given.get(key) ?? undefined])),
  };
}
