import type { Clock } from '../common/clock.js';
import { type Duration, parseDuration } from '../common/config/duration.js';

/** Stands still until it is moved. */
export class TestClock implements Clock {
  private time: number;

  constructor(start: Date | number = Date.now()) {
    this.time = Number(start);
  }

  now(): number {
    return this.time;
  }

  set(time: Date | number): void {
    this.time = Number(time);
  }

  /** By seconds, or by a duration such as `'16m'`. */
  advance(duration: Duration): void {
    const ms = parseDuration(duration);
    if (ms === undefined) throw new TypeError(`${duration} is not a duration.`);
    this.time += ms;
  }
}
