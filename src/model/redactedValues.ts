// A value that was given as a Redacted is kept as plain text, which cannot be marked. So the list that holds it is.
import * as Redacted from "effect/Redacted"

type List = ReadonlyArray<unknown>

const redacted = new WeakSet<List>()

export const wereRedacted = (values: List): boolean => redacted.has(values)

export const markRedacted = <L extends List>(values: L): L => (redacted.add(values), values)

/** Marks a list if one that it was made from is marked. */
export const redactedLike = <L extends List>(values: L, ...sources: ReadonlyArray<List>): L =>
  sources.some(wereRedacted) ? markRedacted(values) : values

/** What a Redacted holds. One that was wiped stays as it is, to be refused as no value. */
export const unredacted = (input: unknown): unknown => {
  try {
    return Redacted.isRedacted(input) ? Redacted.value(input) : input
  } catch {
    return input
  }
}
