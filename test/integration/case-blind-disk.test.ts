// On a real file system that ignores case. Mounting one takes root and FUSE.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { programPath } from '../../bench/rig/daemon.js';
import { cleanups } from '../support/cleanups.js';
import { namesIn, save, setUp } from '../support/files.js';
import { expectFailure, MiB } from '../support/streams.js';

test.runIf(process.getuid() === 0 && existsSync('/dev/fuse'))(
  'of two names that the disk takes for one, the second fails, and another spelling is not deleted',
  async () => {
    const { top, root, files } = await setUp();
    const [image, disk] = [save(`${top}/image`, ''), `${top}/disk`];
    truncateSync(image, 8 * MiB);
    mkdirSync(disk);
    execFileSync(programPath('mkntfs'), ['--force', '--fast', '--quiet', image], { stdio: 'pipe' });
    execFileSync(programPath('lowntfs-3g'), ['-o', 'ignore_case', image, disk]);
    cleanups.push(() => execFileSync('umount', [disk]));
    for (const name of ['A.txt', 'a.txt', 'b.txt']) save(`${root}/t/${name}`, name);
    await expectFailure(files.get('t', `${disk}/t`), 'INVALID_ARGUMENT', /a\.txt.*"A\.txt"/);
    expect([namesIn(`${disk}/t`), readFileSync(`${disk}/t/a.txt`, 'utf8')]).toEqual([
      ['a.txt', 'b.txt'],
      'A.txt',
    ]);
    await files.remove('t/a.txt');
    expect(await files.get('t', `${disk}/t`, { delete: true })).toMatchObject({
      files: 2,
      deleted: 0,
    });
    expect(namesIn(`${disk}/t`)).toEqual(['a.txt', 'b.txt']);
  },
);
