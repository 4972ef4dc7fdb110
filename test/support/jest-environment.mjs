import { setFlagsFromString } from 'node:v8';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// On Node 20 this cache holds every ES module that a test file loaded, and so its whole sandbox. A
// worker then grows past a gigabyte, and takes longer to exit than Jest waits.
setFlagsFromString('--no-compilation-cache');

/** None that fake timers or a test replace: a binding would hide the replacement. */
const BUILT_INS = `Array, Boolean, Buffer, Error, Function, JSON, Map, Math, Number, Object, Promise,
  Reflect, RegExp, Set, String, Symbol, TypeError, Uint8Array, WeakMap, WeakSet`;

/**
 * In Jest's sandbox each read of a global goes through an interceptor and a proxy, and Nest reads
 * `Object` and `Reflect` millions of times. A lexical binding of the same value is read directly.
 */
export default class extends TestEnvironment {
  constructor(...args) {
    super(...args);
    runInContext(`const { ${BUILT_INS} } = globalThis;`, this.context);
  }
}
