// One peer starts an app, another and the command attach to it, and all see how it ends.
// The apps that are named as arguments run in Python, with the interpreter in $PYTHON.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { createHub, join } from '../../src/index.js';

const node = (script: string): string[] => [
  process.execPath,
  fileURLToPath(new URL(script, import.meta.url)),
];

const commandOf = (name: string): string[] => {
  const script = name.toLowerCase();
  if (!process.argv.includes(name)) return node(`./${script}.js`);
  const source = new URL(`../../../examples/apps/${script}.py`, import.meta.url);
  return [process.env.PYTHON ?? 'python3', fileURLToPath(source)];
};

const hub = await createHub({
  port: 0,
  apps: [
    { name: 'Printer', command: commandOf('Printer'), startingTimeMs: 'inf' },
    { name: 'Greeter', command: commandOf('Greeter') },
    { name: 'Camera', command: commandOf('Camera') },
  ],
});
const starter = await join(hub.url, { name: 'starter', proxy: false });
const second = await join(hub.url, { name: 'second', proxy: false });

const printer = await starter.apps.start('Printer');
await printer.waitFor('RUNNING');
const attached = await second.apps.connect('Printer');
const [program = '', ...args] = node('../../bin/muxline.cjs');
const command = spawn(program, [...args, 'connect', '--no-proxy', '-m', '-e', hub.url, 'Printer']);
const lastWords = command.stderr.toArray();
await once(command.stdout, 'data');
command.stdout.resume();
await attached.stop();
console.log(`starter sees ${await printer.waitFor()}`);
console.log(`second sees ${await attached.waitFor()}`);
console.log(`muxline connect says ${(await lastWords).join('').trim()}`);
console.log(`result: ${await printer.getStringResult()}`);

const greeter = await starter.apps.start('Greeter');
console.log((await starter.request('greet', 'you', { to: greeter, wait: true })).text());

const camera = await starter.apps.start('Camera');
for await (const frame of await starter.subscribe('frames', { from: camera }))
  console.log(frame.text());
console.log(`camera: ${await camera.waitFor()}`);

await Promise.all([starter.close(), second.close()]);
await hub.close();
