/**
 * Values by message id. Not a Map: V8 links each of a Map's outgrown tables to the next, so under constant churn every
 * finished request, with all that it refers to, would survive into the old generation.
 */
export class IdTable<A> {
  size = 0
  private items: Record<number, A | undefined> = {}

  get(id: number): A | undefined {
    return this.items[id]
  }

  add(id: number, item: A): void {
    this.items[id] = item
    this.size++
  }

  delete(id: number): boolean {
    if (this.items[id] === undefined) return false
    this.size--
    return delete this.items[id]
  }

  /** Empties the table, and gives what it held. */
  drain(): Array<A> {
    const all = Object.values(this.items) as Array<A>
    this.items = {}
    this.size = 0
    return all
  }
}
