// In a pod, every app that a test closes would drain for 5 s.
delete process.env.KUBERNETES_SERVICE_HOST;

const swc = {
  jsc: {
    target: 'es2023',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  },
};

const shared = {
  testEnvironment: 'node',
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.c?ts$': ['@swc/jest', swc] },
  moduleNameMapper: {
    '^#(common|config|discovery-client|eureka-client|protocol|registry-server)$':
      '<rootDir>/libs/$1/index.ts',
    '^#(common|config|discovery-client|eureka-client|protocol|registry-server)/(.*)$':
      '<rootDir>/libs/$1/$2.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
    '^(\\.{1,2}/.*)\\.cjs$': ['$1.cjs', '$1.cts'],
    // Fastify's middleware plugin requires an ESM-only release, which Jest cannot do before Node 24.9.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
  },
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.cache'],
  testPathIgnorePatterns: ['/node_modules/', '/fixtures/'],
  setupFiles: ['reflect-metadata'],
};

const suite = (displayName, pattern, more = {}) => ({
  ...shared,
  displayName,
  testMatch: [`<rootDir>/${pattern}/**/*.spec.ts`],
  ...more,
});

export default {
  testTimeout: 30_000,
  // The tests wait on sockets and timers for about half of their time.
  maxWorkers: 3,
  projects: [
    suite('unit', '(apps|libs)'),
    suite('e2e', 'test/e2e'),
    // The server's stories run again through the fast lane, and on Fastify.
    suite('e2e-fast-lane', 'test/e2e/server', { globals: { FAST_LANE: true } }),
    suite('e2e-fastify', 'test/e2e/server', { globals: { FASTIFY: true } }),
    suite('differential', 'test/differential'),
    suite('interop', 'test/interop'),
    suite('faults', 'test/faults'),
    suite('upgrade', 'test/upgrade', { globalSetup: '<rootDir>/test/upgrade/build-release.mjs' }),
    suite('browser', 'test/browser'),
    suite('package', 'test/package', { globalSetup: '<rootDir>/test/package/install-hosts.mjs' }),
  ],
};
