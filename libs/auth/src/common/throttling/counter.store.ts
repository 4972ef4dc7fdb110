export interface Counter {
  count: number;
  resetAt: number;
}

/** The arguments of one `count`. */
export interface CountStep {
  key: string;
  amount: number;
  window: number;
  /** A count above it stops whatever comes after this step. */
  limit?: number;
  /** The counter is cleared first. With an `amount` of 0 it stays cleared. */
  clear?: boolean;
}

export interface CounterStore {
  /**
   * Adds `amount` atomically, stopping at zero, and returns the result. A counter that is absent
   * or has reached its `resetAt` starts from zero, with `resetAt` at `now + window`.
   */
  count(key: string, amount: number, window: number, now: number): Promise<Counter>;
  clearCount(key: string): Promise<void>;
  /** Takes the steps, whose keys differ, in order and in one round trip. Returns the counter of each step taken. @internal */
  countInTurn?(steps: CountStep[], now: number): Promise<Counter[]>;
}
