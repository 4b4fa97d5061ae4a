// OpenSSH's server on loopback, with keys of its own.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { Daemon, freePort, programPath } from './daemon.js';

/** `options` let `ssh` and `scp` in, and keep them from the user's own files. */
export async function startSshd(folder: string): Promise<{ daemon: Daemon; options: string[] }> {
  const port = await freePort();
  for (const name of ['host', 'user'])
    execFileSync(programPath('ssh-keygen'), [
      '-q',
      '-t',
      'ed25519',
      '-N',
      '',
      '-f',
      `${folder}/${name}`,
    ]);
  // As root it insists on this, which its service would have made.
  if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true });
  const config = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${folder}/host`,
    `AuthorizedKeysFile ${folder}/user.pub`,
    'PasswordAuthentication no',
    'StrictModes no',
    'PidFile none',
    'Subsystem sftp internal-sftp',
  ];
  writeFileSync(`${folder}/sshd_config`, `${config.join('\n')}\n`);
  const daemon = await new Daemon(
    'sshd',
    ['-D', '-e', '-f', `${folder}/sshd_config`],
    port,
  ).start();
  const settings = [
    'StrictHostKeyChecking=no',
    'UserKnownHostsFile=/dev/null',
    'BatchMode=yes',
    'LogLevel=ERROR',
    'IdentityAgent=none',
  ];
  return {
    daemon,
    options: ['-F', 'none', '-i', `${folder}/user`, ...settings.flatMap((each) => ['-o', each])],
  };
}
