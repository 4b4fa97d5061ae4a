// Compares the public types with the reports in test/promises/api/. With --write, it rewrites the reports.
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';

const ENTRIES = { node: 'index', browser: 'browser', data: 'data/index' };
const compilerOptions = {
  module: 'nodenext',
  lib: ['es2023', 'dom'],
  types: ['node'],
  skipLibCheck: true,
};
const quiet = { logLevel: ExtractorLogLevel.None };

for (const [name, entry] of Object.entries(ENTRIES)) {
  const path = resolve(`dist/src/${entry}.d.ts`);
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: path,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [path] } },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: name,
        reportFolder: resolve('test/promises/api'),
        reportTempFolder: resolve('dist/api'),
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: {
          default: quiet,
          'ae-undocumented': { logLevel: ExtractorLogLevel.Error },
        },
        tsdocMessageReporting: { default: quiet },
      },
    },
  });
  const localBuild = process.argv.includes('--write');
  if (Extractor.invoke(config, { localBuild }).succeeded) continue;
  console.error('If that adds to the API and breaks nothing, run npm run api -- --write');
  process.exitCode = 1;
}
