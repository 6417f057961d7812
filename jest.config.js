// Inside a Kubernetes pod, Muster's client keeps serving for 5 s after a shutdown begins. Hiding the variable by
// which it recognises a pod spares every test that closes an app that wait.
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
    '^#(common|config|config-client|discovery-client|eureka-client|protocol|registry-server)$':
      '<rootDir>/libs/$1/index.ts',
    '^#(common|config|config-client|discovery-client|eureka-client|protocol|registry-server)/(.*)$':
      '<rootDir>/libs/$1/$2.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
    '^(\\.{1,2}/.*)\\.cjs$': ['$1.cjs', '$1.cts'],
    // Fastify's middleware plugin requires a release of path-to-regexp that is only an ES module, and Jest cannot
    // require ES modules before Node 24.9. So the plugin is given the project's top-level copy instead.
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

const leakCheck = { testEnvironment: '<rootDir>/test/support/leak-check-environment.mjs' };

export default {
  testTimeout: 30_000,
  // There may be more workers than cores, because the tests spend about half their time waiting on sockets and
  // timers.
  maxWorkers: 3,
  // A worker ends the run with close to a gigabyte of memory, and on a busy machine Node needs over a second to free
  // that. After the default of 500 ms, Jest would kill the worker and wrongly blame a leak. Real leaks are found by
  // `leakCheck`, which fails the spec file that causes them.
  workerGracefulExitTimeout: 10_000,
  projects: [
    suite('unit', '(apps|libs)', leakCheck),
    suite('e2e', 'test/e2e', leakCheck),
    // The server's end-to-end tests run twice more: through the fast lane, which serves the registry's routes before
    // Express sees a request, and on Fastify.
    suite('e2e-fast-lane', 'test/e2e/server', { ...leakCheck, globals: { FAST_LANE: true } }),
    suite('e2e-fastify', 'test/e2e/server', { ...leakCheck, globals: { FASTIFY: true } }),
    suite('differential', 'test/differential'),
    suite('interop', 'test/interop'),
    suite('faults', 'test/faults'),
    suite('kubernetes', 'test/kubernetes'),
    suite('upgrade', 'test/upgrade', { globalSetup: '<rootDir>/test/upgrade/build-release.mjs' }),
    suite('browser', 'test/browser'),
    suite('package', 'test/package', { globalSetup: '<rootDir>/test/package/install-hosts.mjs' }),
  ],
};
