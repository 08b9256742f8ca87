/** Keeps the `sizeMax` values that were read or set last. */
export class LruCache<Key, Value> {
  private readonly values = new Map<Key, Value>();

  constructor(private readonly sizeMax: number) {}

  get(key: Key): Value | undefined {
    const value = this.values.get(key);
    return value && this.set(key, value);
  }

  set(key: Key, value: Value): Value {
    this.values.delete(key);
    this.values.set(key, value);
    if (this.values.size > this.sizeMax) this.values.delete(this.values.keys().next().value as Key);
    return value;
  }
}
