import { setFlagsFromString } from 'node:v8';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// On Node 20 this cache holds every ES module that a test file loaded. A worker then grows past a
// gigabyte, and takes longer to exit than Jest waits.
setFlagsFromString('--no-compilation-cache');
// Each test file loads the library anew, and most end before V8's optimised code has paid for itself.
if (process.version.startsWith('v20.'))
  setFlagsFromString('--interrupt-budget=1500000 --no-allocation-site-pretenuring');

/** None that fake timers or a test replace: a binding would hide the replacement. */
const BUILT_INS = `Array, Boolean, Buffer, Error, Function, JSON, Map, Math, Number, Object, Promise,
  Reflect, RegExp, Set, String, Symbol, TypeError, Uint8Array, WeakMap, WeakSet`;

/**
 * Gives the function that puts the properties of `target` back as they are now. A sandbox's global
 * lists no symbols, so what is added to it is found on the object behind it, its `holder`.
 */
function snapshot(target, holder = target) {
  const saved = {
    ...Object.getOwnPropertyDescriptors(target),
    ...Object.getOwnPropertyDescriptors(holder),
  };
  return () => {
    for (const key of Reflect.ownKeys(holder))
      if (!Object.hasOwn(saved, key)) Reflect.deleteProperty(target, key);
    for (const key of Reflect.ownKeys(saved)) Reflect.defineProperty(holder, key, saved[key]);
  };
}

let ofWorker;

/**
 * One sandbox for all the test files of a worker, so that jest-runtime.cjs can keep packages loaded
 * in it. Each file starts with real timers, and the globals and `process.env` of a new sandbox.
 */
export default class extends TestEnvironment {
  #restorers;

  constructor(...args) {
    if (ofWorker) return ofWorker;
    super(...args);
    ofWorker = this;
    // Each read of a global goes through an interceptor and a proxy, and Nest reads `Object` and
    // `Reflect` millions of times. A lexical binding of the same value is read directly.
    runInContext(`const { ${BUILT_INS} } = globalThis;`, this.context);
    this.#restorers = [snapshot(this.global, this.context), snapshot(this.global.process.env)];
  }

  async teardown() {
    this.fakeTimersModern.dispose();
    for (const restore of this.#restorers) restore();
    // Every value that a global has had, which Jest holds for a teardown that never comes.
    this._globalProxy.leftovers = [];
  }
}
