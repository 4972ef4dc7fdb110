// It uses private parts of Jest's runtime. Only speed and memory depend on it.
const { default: Runtime } = require('jest-runtime');

module.exports = class extends Runtime {
  constructor(...args) {
    super(...args);
    // As in Node, `require.cache` lists only what was required. Jest adds every imported ES module,
    // at tens of milliseconds a listing, and each app lists it at start-up to find passport.
    const { registries } = this;
    const required = registries.getActiveCjsRegistry();
    registries.requireCacheProxy = new Proxy(Object.create(null), {
      get: (_, path) => required.get(path),
      has: (_, path) => required.has(path),
      ownKeys: () => [...required.keys()],
      getOwnPropertyDescriptor: () => ({ configurable: true, enumerable: true }),
    });
  }

  teardown() {
    if (process.version.startsWith('v20.'))
      for (const module of this.registries.esModuleRegistry.values()) releaseImports(module);
    super.teardown();
  }
};

/**
 * Node 20 holds a module's imports for good, unless that module was itself instantiated, which only
 * the first of a graph is. Through them it would hold each test file's whole sandbox.
 */
function releaseImports(module) {
  if (module.status !== 'evaluated') return;
  const wrap = Object.getOwnPropertySymbols(module).find((key) => key.description === 'kWrap');
  module[wrap].instantiate();
}
