import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { withStage } from '../stage.js';
import { type Benchmark, type Figures, percentile } from '../table.js';

const COMMAND = fileURLToPath(new URL('../../bin/muxline.cjs', import.meta.url));
const STARTS = 21;

async function timeOf(args: string[]): Promise<number> {
  const start = performance.now();
  await promisify(execFile)(process.execPath, args);
  return performance.now() - start;
}

function pings(): Promise<Figures> {
  return withStage('muxline', async ({ port }) => {
    const [bare, ping]: [number[], number[]] = [[], []];
    while (ping.length < STARTS) {
      bare.push(await timeOf(['-e', '0']));
      ping.push(await timeOf([COMMAND, 'ping', '--port', String(port)]));
    }
    const [node, whole] = [percentile(bare, 0.5), percentile(ping, 0.5)];
    return { '`node -e 0`, ms': node, 'The command, ms': whole, 'Beyond Node, ms': whole - node };
  });
}

export const command: Benchmark[] = [
  { id: 'command/start', title: 'From start to exit', rows: { '`muxline ping`': pings } },
];
