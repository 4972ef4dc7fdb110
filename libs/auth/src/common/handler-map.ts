/** What has been worked out for each handler of each class. Subclasses share the methods that they inherit. */
export class HandlerMap<Value extends object> {
  private readonly entries = new WeakMap<object, WeakMap<object, Value>>();

  constructor(private readonly make: (owner: object | undefined, handler: object) => Value) {}

  get(owner: object | undefined, handler: object): Value {
    let byOwner = this.entries.get(handler);
    if (!byOwner) this.entries.set(handler, (byOwner = new WeakMap()));
    let value = byOwner.get(owner ?? handler);
    if (!value) byOwner.set(owner ?? handler, (value = this.make(owner, handler)));
    return value;
  }
}
