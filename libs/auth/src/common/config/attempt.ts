/** Undefined if `read` throws, for input whose faults need no telling apart. */
export function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
