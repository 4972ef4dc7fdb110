import { createHash } from 'node:crypto';

const project = (displayName, pattern) => ({
  displayName,
  // One id gives the projects one cache of compiled files and of resolved imports.
  id: createHash('sha1')
    .update(import.meta.url)
    .digest('hex'),
  testMatch: [`<rootDir>/${pattern}`],
  testEnvironment: '<rootDir>/test/support/jest-environment.mjs',
  extensionsToTreatAsEsm: ['.ts'],
  runtime: '<rootDir>/test/support/jest-runtime.cjs',
  transform: { '\\.ts$': '<rootDir>/test/support/jest-transform.cjs' },
  modulePathIgnorePatterns: [
    '<rootDir>/dist/',
    '<rootDir>/libs/client/dist/',
    '<rootDir>/examples/',
  ],
  setupFiles: ['<rootDir>/test/support/setup.ts'],
  moduleNameMapper: {
    // Fastify's middleware plugin require()s an ESM-only release, which Jest cannot do before Node 24.9.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^nest-gatehouse$': '<rootDir>/libs/auth/src/index.ts',
    '^nest-gatehouse/testing$': '<rootDir>/libs/auth/src/testing/index.ts',
    '^nest-gatehouse/([a-z-]+)$': '<rootDir>/libs/auth/src/features/$1/index.ts',
    '^nest-gatehouse-client(/[a-z-]+)?$': '<rootDir>/libs/client/src$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
  },
});

export default {
  testTimeout: 60_000,
  maxWorkers: 2,
  workerIdleMemoryLimit: '1500MB',
  // Beside the other lanes of CI, a worker with nothing left open can need over the default 500 ms.
  workerGracefulExitTimeout: 3000,
  projects: [
    project('unit', 'libs/**/*.spec.ts'),
    project('e2e', 'test/**/*.e2e-spec.ts'),
    project('stores', 'test/stores/*.spec.ts'),
    project('next', 'test/next/*.spec.ts'),
    project('guide', 'test/guide/*.spec.ts'),
    project('browser', 'test/browser/*.spec.ts'),
  ],
};
