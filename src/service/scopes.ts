/** What a token may allow on a hub. Each service asks for its own. */
export const SCOPES = [
  'files:read',
  'files:write',
  'requests:send',
  'requests:respond',
  'pubsub:publish',
  'pubsub:subscribe',
  'apps:watch',
  'apps:control',
  'apps:attach',
  'control:watch',
  'control:send',
  'control:receive',
  'control:log',
  'bus:read',
  'bus:send',
  'data:read',
  'metrics',
] as const;
export type Scope = (typeof SCOPES)[number];

/** Whether holding it would allow anything of the above. */
export function isKnownScope(held: string): boolean {
  return (
    held === '*' || SCOPES.some((scope) => scope === held || scope.replace(/:.*/, ':*') === held)
  );
}
