import { execFileSync } from 'node:child_process';
import { invalidArgument } from '../../base/errors.js';
import type { AppUser } from '../../services/apps/node/spec.js';

/** By name or number. The system is asked, since its users may come from a directory service. */
export function lookUpUser(user: string): AppUser {
  if (process.platform === 'win32') throw invalidArgument('Windows cannot run an app as a user');
  const mac = process.platform === 'darwin';
  let fields: string[] = [];
  try {
    const args = [mac ? '-P' : 'passwd', '--', user];
    const options = { encoding: 'utf8', stdio: 'pipe', timeout: 10_000 } as const;
    fields = execFileSync(mac ? 'id' : 'getent', args, options)
      .trim()
      .split(':');
  } catch (error) {
    if (!Object(error).status) throw error;
  }
  const [name, , uid, gid] = fields;
  if (!name || !gid) throw invalidArgument(`this machine has no user "${user}"`);
  return { name, uid: Number(uid), gid: Number(gid), home: fields.at(-2) as string };
}
