const parentOf = (relative: string) => relative.slice(0, Math.max(relative.lastIndexOf('/'), 0));

/** A map from the names of a tree. To find those under a directory costs only as much as there are. */
export class NameTree<Value> {
  readonly #values = new Map<string, Value>();
  /** For each directory, the names in it that have a value or lead to one. */
  readonly #children = new Map<string, Set<string>>();

  get(relative: string): Value | undefined {
    return this.#values.get(relative);
  }

  set(relative: string, value: Value): void {
    this.#values.set(relative, value);
    for (let name = relative; name !== ''; name = parentOf(name)) {
      const siblings = this.#children.get(parentOf(name));
      if (siblings) return void siblings.add(name);
      this.#children.set(parentOf(name), new Set([name]));
    }
  }

  delete(relative: string): void {
    this.#values.delete(relative);
    for (
      let name = relative;
      name !== '' && !this.#values.has(name) && !this.#children.has(name);
      name = parentOf(name)
    ) {
      const siblings = this.#children.get(parentOf(name));
      siblings?.delete(name);
      if (siblings?.size === 0) this.#children.delete(parentOf(name));
    }
  }

  /** The name itself and all under it, of those that have a value. */
  *within(relative: string): Generator<string> {
    if (this.#values.has(relative)) yield relative;
    for (const name of this.#children.get(relative) ?? []) yield* this.within(name);
  }

  keys(): IterableIterator<string> {
    return this.#values.keys();
  }
}
