// The pieces that every view is made of.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Visit } from './connection.js';
import { spelledOut } from './format.js';
import type { Choices } from './place.js';

export interface ViewProps {
  visit: Visit;
  shown: boolean;
  /** Whose apps and files to show. Empty for a hub that has no name. */
  hub: string;
  choices: Choices;
  choose(changes: Choices): void;
}

export function Name({ text }: { text: string }): VNode {
  return <bdi>{spelledOut(text)}</bdi>;
}

export function may({ about }: Visit, scope: string): boolean {
  return about.scopes.includes(scope);
}

/** The attributes of a control that needs `scope`. */
export function needs(visit: Visit, scope: string): { disabled?: boolean; title?: string } {
  return may(visit, scope) ? {} : { disabled: true, title: `Your token lacks the scope ${scope}` };
}

/** Says why controls are disabled, for those who cannot hover over them. */
export function Lacking({ visit, scopes }: { visit: Visit; scopes: string[] }): VNode | null {
  const missing = scopes.filter((scope) => !may(visit, scope));
  if (missing.length === 0) return null;
  return (
    <p class="hint">
      Some controls are off, since your token lacks <code>{missing.join(', ')}</code>.
    </p>
  );
}

export function Forbidden({ what, scope }: { what: string; scope: string }): VNode {
  return (
    <Empty title={`Your token cannot see ${what}`}>
      Sign in with one that has the scope <code>{scope}</code>.
    </Empty>
  );
}

export function Empty({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Problem({ text }: { text: string | undefined }): VNode | null {
  if (!text) return null;
  return (
    <p class="problem" role="alert">
      {text}
    </p>
  );
}

interface FormProps {
  class?: string;
  onSubmit(field: (name: string) => string): unknown;
  children: ComponentChildren;
}

export function Form({ onSubmit, ...rest }: FormProps): VNode {
  const submit = (event: Event): void => {
    event.preventDefault();
    const data = new FormData(event.currentTarget as HTMLFormElement);
    onSubmit((name) => String(data.get(name) ?? ''));
  };
  return <form {...rest} onSubmit={submit} />;
}

/** Runs what the user asked for, and keeps the reason if it failed. */
export function useAttempt(): [problem: string | undefined, (work: () => unknown) => void] {
  const [problem, setProblem] = useState<string>();
  const attempt = async (work: () => unknown): Promise<void> => {
    setProblem(undefined);
    try {
      await work();
    } catch (error) {
      setProblem((error as Error).message);
    }
  };
  return [problem, attempt];
}
