/** A set that forgets its oldest key when it is full. */
export class RecentSet {
  private readonly keys = new Set<string>();

  constructor(private readonly sizeMax: number) {}

  add(key: string): void {
    this.keys.delete(key);
    this.keys.add(key);
    if (this.keys.size > this.sizeMax) this.keys.delete(this.keys.values().next().value as string);
  }

  /** Returns whether it was there. */
  delete(key: string): boolean {
    return this.keys.delete(key);
  }
}
