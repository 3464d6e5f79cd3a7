import { parentKey } from "../../model/dnKey.js"
import type { Held } from "../matching/filter.js"
import type { Name } from "../matching/vocabulary.js"
import { Refusal } from "../refusal.js"

/** An entry in the directory. It never changes: a write puts another in its place. */
export interface Stored {
  readonly name: Name
  /** By the keys of their descriptions. */
  readonly attributes: ReadonlyMap<string, Held>
}

export const isWithin = (key: string, base: string): boolean =>
  key.endsWith(base) && (key.length === base.length || key[key.length - base.length - 1] === ",")

/** The entries by their keys, parents before their children. */
export class Tree {
  private readonly entries = new Map<string, Stored>()
  private readonly childCounts = new Map<string | undefined, number>()

  /** Entries can stand only at or below the `suffixes`. */
  constructor(readonly suffixes: ReadonlyArray<Name>) {}

  copy(): Tree {
    const copy = new Tree(this.suffixes)
    for (const entry of this.entries.values()) copy.put(entry)
    return copy
  }

  suffixOf(key: string): Name | undefined {
    return this.suffixes.find((suffix) => isWithin(key, suffix.key))
  }

  get(key: string): Stored | undefined {
    return this.entries.get(key)
  }

  /** Throws NoSuchObject, with the nearest entry above. */
  require(key: string): Stored {
    const entry = this.entries.get(key)
    if (entry) return entry
    let above = parentKey(key)
    while (above !== undefined && !this.entries.has(above)) above = parentKey(above)
    throw new Refusal("NoSuchObject", "", above && this.entries.get(above)!.name.text)
  }

  hasChildren(key: string): boolean {
    return (this.childCounts.get(key) ?? 0) > 0
  }

  /** An entry and all below it. */
  subtree(key: string): Array<Stored> {
    if (!this.hasChildren(key)) return [this.require(key)]
    return [...this.entries.values()].filter(({ name }) => isWithin(name.key, key))
  }

  put(entry: Stored): void {
    if (!this.entries.has(entry.name.key)) this.countChild(entry.name.key, 1)
    this.entries.set(entry.name.key, entry)
  }

  remove(key: string): void {
    if (this.entries.delete(key)) this.countChild(key, -1)
  }

  private countChild(key: string, step: number): void {
    const parent = parentKey(key)
    this.childCounts.set(parent, (this.childCounts.get(parent) ?? 0) + step)
  }
}
