import type { Command } from 'commander';
import { print, printJson, printNote } from './output.js';

export function addCheckCommand(program: Command): void {
  program
    .command('check <config>')
    .description('check a config, and run nothing')
    .option('--json', 'print its apps as the hub takes them')
    .addHelpText('after', '\nExample:\n  muxline check apps.xml')
    .action(async (path: string, { json }: { json?: boolean }) => {
      const { loadConfig } = await import('../src/index.js');
      const { settings, specs, warnings } = await loadConfig(path);
      for (const warning of warnings) printNote(`Warning: ${warning}`);
      if (!json)
        return print(`${path} is valid, with ${specs.length} app${specs.length === 1 ? '' : 's'}`);
      // Without what may be secret.
      const { token: _token, tokens: _tokens, tls: _tls, nats: _nats, ...open } = settings;
      const apps = specs.map((spec) => ({ ...spec, env: Object.keys(spec.env) }));
      printJson(
        JSON.parse(
          JSON.stringify({ ...open, apps }, (_key, value) => (value === Infinity ? 'inf' : value)),
        ),
      );
    });
}
