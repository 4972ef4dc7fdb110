const { default: Runtime } = require('jest-runtime');

/**
 * As in Node, `require.cache` lists only what was required. Jest adds every imported ES module, at
 * a cost of tens of milliseconds to a listing, and each app lists it at start-up to find passport.
 */
module.exports = class extends Runtime {
  constructor(...args) {
    super(...args);
    const { registries } = this;
    const required = registries.getActiveCjsRegistry();
    registries.requireCacheProxy = new Proxy(Object.create(null), {
      get: (_, path) => required.get(path),
      has: (_, path) => required.has(path),
      ownKeys: () => [...required.keys()],
      getOwnPropertyDescriptor: () => ({ configurable: true, enumerable: true }),
    });
  }
};
