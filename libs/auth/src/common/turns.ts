/** Runs the jobs of one name one after another. */
export class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  take<T>(name: string, job: () => Promise<T>): Promise<T> {
    const result = (this.last.get(name) ?? Promise.resolve()).then(job);
    const leave = (): void => void (this.last.get(name) === done && this.last.delete(name));
    const done = result.then(leave, leave);
    this.last.set(name, done);
    return result;
  }
}
