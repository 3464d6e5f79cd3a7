// Lists and attributes for the entries of a stream. V8 can take a literal for long-lived by chance and then allocate it
// in the old heap for good, which doubles a reader's time and memory. It keeps no such record for a rest array or an
// empty object.
import type { Value } from "./value.js"

export const listOf = <A>(...items: Array<A>): Array<A> => items

export const attributeOf = <Values extends ReadonlyArray<Value>>(
  name: string,
  values: Values
): { name: string; values: Values } => {
  const attribute = {} as { name: string; values: Values }
  attribute.name = name
  attribute.values = values
  return attribute
}
