import { defineConfig } from 'vitest/config';

// `--mode peers` picks the suites that need other programs or minutes of time.
export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'peers' ? 'test/**/*.suite.ts' : 'test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    // Loading the source anew for each file would take a tenth of the run.
    isolate: false,
    restoreMocks: true,
    expect: { poll: { timeout: 20_000, interval: 25 } },
  },
}));
