import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { Form, Problem } from './parts.js';

interface Props {
  problem: string | undefined;
  onToken(token: string): void;
}

export function SignIn({ problem, onToken }: Props): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);
  return (
    <Form class="card sign-in" onSubmit={(field) => onToken(field('token'))}>
      <h2>This hub needs a token</h2>
      <label>
        Token
        <input ref={input} name="token" type="password" autocomplete="current-password" required />
      </label>
      <Problem text={problem} />
      <button type="submit" class="primary">
        Connect
      </button>
      <p class="hint">
        It is the hub's <code>--token</code>, or one from its <code>--tokens</code> file. This tab
        keeps it until you close it.
      </p>
      {!isSecureContext && (
        <p class="hint">This page is not served over HTTPS, so the token travels unencrypted.</p>
      )}
    </Form>
  );
}
