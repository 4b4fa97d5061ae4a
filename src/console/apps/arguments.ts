/** Splits a line at spaces. Quotes keep words together, and nothing else has a meaning. */
export function argumentsIn(line: string): string[] {
  const QUOTED = /"([^"]*)"|'([^']*)'/g;
  if (/["']/.test(line.replace(QUOTED, ''))) {
    throw new Error(`A quote is not closed. Put it inside the other kind, as in "it's"`);
  }
  const words = line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? [];
  return words.map((word) => word.replace(QUOTED, '$1$2'));
}

/** The other way, for showing them. */
export function lineOf(args: readonly string[]): string {
  const quoted = (arg: string): string => (arg.includes('"') ? `'${arg}'` : `"${arg}"`);
  return args.map((arg) => (/^[^\s"']+$/.test(arg) ? arg : quoted(arg))).join(' ');
}
