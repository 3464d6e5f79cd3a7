import type { Attribute } from "./attribute.js"
import { type Entry, internals } from "./entryValue.js"

/** By what the entry was read with, which stays the same through its edits. */
const partlyRead = new WeakSet<ReadonlyArray<Attribute>>()

/** Notes that a search gave only some of the values of this entry's attributes. */
export const markPartlyRead = (entry: Entry): void => void partlyRead.add(internals(entry).original)

export const isPartlyRead = (entry: Entry): boolean => partlyRead.has(internals(entry).original)
