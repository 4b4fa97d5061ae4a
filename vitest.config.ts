import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    setupFiles: ['test/support/leak-check.ts'],
    maxWorkers: 2,
    tags: [
      {
        name: 'long',
        description: 'Takes seconds, and so runs with the integration tests',
        timeout: 300_000,
      },
    ],
    // These only end a test that hangs. On a busy host, the work itself can take ten times as long as usual.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000 } },
    projects: [
      {
        extends: true,
        test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/integration/**'] },
      },
      {
        extends: true,
        test: {
          name: 'nats',
          include: [
            'test/services/{requests,request-sharing,request-streams,peer-calls,pubsub,control,bus,tunnels,cameo-options}.test.ts',
            'test/service/define.test.ts',
            'test/hub/confined.test.ts',
          ],
          setupFiles: ['test/support/over-nats.ts'],
        },
      },
      {
        extends: true,
        test: {
          name: 'integration',
          include: ['test/integration/**/*.test.ts'],
          fileParallelism: false,
          testTimeout: 900_000,
        },
      },
    ],
  },
});
