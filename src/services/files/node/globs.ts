// Patterns for names, as in a shell, and for paths to leave out, as in rsync. They come from peers, so
// they are never made into regular expressions, which could take any time.
import { invalidArgument } from '../../../base/errors.js';
import { MAX_PATTERN_LENGTH } from '../../../base/limits.js';

/** One character's test, or a run of any length: within a name, or across folders. */
type Step = ((char: string) => boolean) | '*' | '**';

const TOKEN = /\*+|\?|\[[!^]?\]?[^\]]*\]|\\?./gsu;

export function isGlob(text: string): boolean {
  return /[*?[]/.test(text);
}

function stepOf(token: string): Step {
  if (token[0] === '*') return token === '*' ? '*' : '**';
  if (token === '?') return (char) => char !== '/';
  if (token[0] !== '[' || token === '[') {
    const literal = token.length > 1 && token[0] === '\\' ? token.slice(1) : token;
    return (char) => char === literal;
  }
  const negated = /^\[[!^]/.test(token);
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gsu)];
  return (char) =>
    char !== '/' &&
    negated !== ranges.some(([, low = '', high = low]) => low <= char && char <= high);
}

/** With `anywhere`, the match may also start after any slash. */
function matcherOf(pattern: string, anywhere = false): (text: string) => boolean {
  const steps = (pattern.match(TOKEN) ?? []).map(stepOf);
  const reach = (places: Set<number>, place: number): void => {
    places.add(place);
    if (typeof steps[place] === 'string') places.add(place + 1);
  };
  return (text) => {
    let places = new Set<number>();
    reach(places, 0);
    for (const char of text) {
      const next = new Set<number>();
      for (const place of places) {
        const step = steps[place];
        if (step === '**' || (step === '*' && char !== '/')) reach(next, place);
        else if (typeof step === 'function' && step(char)) reach(next, place + 1);
      }
      if (anywhere && char === '/') reach(next, 0);
      if (next.size === 0 && !anywhere) return false;
      places = next;
    }
    return places.has(steps.length);
  };
}

/** As in a shell, a name that starts with a dot is matched only by a pattern that does. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  const matches = matcherOf(pattern);
  return (name) =>
    name === pattern || (name !== '' && (name[0] !== '.' || pattern[0] === '.') && matches(name));
}

/** `path` starts with the name of the file or folder that was asked for, which may be empty. */
export type Excluded = (path: string, isFolder: boolean) => boolean;

export function excluderOf(patterns: readonly string[] = []): Excluded {
  if (patterns.join('').length > MAX_PATTERN_LENGTH || patterns.includes(''))
    throw invalidArgument(
      `Patterns to exclude must not be empty, and may have ${MAX_PATTERN_LENGTH} characters in all`,
    );
  // `folder/***` stands for the folder with all that it holds.
  const rules = patterns
    .map((given) => given.replace(/\/\*{3}$/, '/'))
    .map((given): Excluded => {
      const pattern = given.replace(/^\.?\/|\/$/g, '');
      const anchored = /^\.?\//.test(given);
      const matches = matcherOf(pattern, !anchored);
      const byPath = /\/|\*\*/.test(pattern);
      return (path, isFolder) => {
        if (given.endsWith('/') && !isFolder) return false;
        if (anchored) return path.includes('/') && matches(path.slice(path.indexOf('/') + 1));
        return path !== '' && matches(byPath ? path : path.slice(path.lastIndexOf('/') + 1));
      };
    });
  return (path, isFolder) => rules.some((rule) => rule(path, isFolder));
}
