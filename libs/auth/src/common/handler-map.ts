interface Entry<Value> {
  readonly owner: object | undefined;
  readonly value: Value;
  /** For the other classes that have the handler, as subclasses do the methods that they inherit. */
  others: WeakMap<object, Value> | undefined;
}

/** What has been worked out for each handler of each class. Most take one look-up. */
export class HandlerMap<Value extends object> {
  private readonly entries = new WeakMap<object, Entry<Value>>();

  constructor(private readonly make: (owner: object | undefined, handler: object) => Value) {}

  get(owner: object | undefined, handler: object): Value {
    let entry = this.entries.get(handler);
    if (!entry) {
      entry = { owner, value: this.make(owner, handler), others: undefined };
      this.entries.set(handler, entry);
    }
    if (entry.owner === owner) return entry.value;
    const others = (entry.others ??= new WeakMap());
    let value = others.get(owner ?? handler);
    if (!value) others.set(owner ?? handler, (value = this.make(owner, handler)));
    return value;
  }
}
