// It uses private parts of Jest's runtime. Only speed and memory depend on it.
const { default: Runtime } = require('jest-runtime');

/** Packages with a registry for the whole process, and those that import one of them. */
const STATEFUL =
  /node_modules[\\/](passport|mercurius|@opentelemetry|@nestjs[\\/](passport|graphql|apollo|mercurius|swagger))/;

/**
 * Other packages stay loaded from one test file to the next. To load Nest and its adapters, and
 * have V8 optimise them again, costs more than most files' tests. The project's files never stay.
 */
const staysLoaded = (path) => path.includes('node_modules') && !STATEFUL.test(path);

/**
 * Jest's way to know which test is running. A real `AsyncLocalStorage` slows every promise, and
 * Jest leaves one enabled for each test file. This one does for tests that run one at a time.
 */
class SerialStorage {
  #store;

  getStore() {
    return this.#store;
  }

  run(store, work) {
    const outer = this.#store;
    this.#store = store;
    return work().finally(() => (this.#store = outer));
  }
}

let ofWorker;

/** One for all the test files of a worker, since a package that stays loaded calls back into it. */
module.exports = class extends Runtime {
  constructor(...args) {
    if (ofWorker) {
      ofWorker.testState.state = 'loading';
      return ofWorker;
    }
    super(...args);
    ofWorker = this;
    // Each app lists `require.cache` at start-up to find passport. Jest's list has every package
    // and every ES module, and takes tens of milliseconds.
    const required = this.registries.moduleRegistry;
    this.registries.requireCacheProxy = new Proxy(Object.create(null), {
      get: (_, path) => required.get(path),
      has: (_, path) => required.has(path),
      ownKeys: () => [...required.keys()].filter((path) => STATEFUL.test(path)),
      getOwnPropertyDescriptor: () => ({ configurable: true, enumerable: true }),
    });
  }

  requireInternalModule(from, name) {
    if (name === 'node:async_hooks' && from.includes('jest-circus'))
      return { AsyncLocalStorage: SerialStorage };
    return super.requireInternalModule(from, name);
  }

  teardown() {
    const { moduleRegistry, esModuleRegistry } = this.registries;
    if (process.version.startsWith('v20.'))
      for (const module of esModuleRegistry.values()) releaseImports(module);
    const kept = [moduleRegistry, esModuleRegistry].flatMap((registry) =>
      [...registry].filter(([path]) => staysLoaded(path)).map((entry) => [registry, ...entry]),
    );
    super.teardown();
    for (const [registry, path, module] of kept) registry.set(path, module);
  }
};

/**
 * Node 20 holds a module's imports for good, unless that module was itself instantiated, which only
 * the first of a graph is. Through them it would hold all that each test file loaded.
 */
function releaseImports(module) {
  if (module.status !== 'evaluated') return;
  const wrap = Object.getOwnPropertySymbols(module).find((key) => key.description === 'kWrap');
  module[wrap].instantiate();
}
