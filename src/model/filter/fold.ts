import type { Filter, Group, Not } from "./node.js"

/** A filter that holds no others. */
export type Item = Exclude<Filter, Group | Not>

/** Builders take anything from plain JavaScript, so a part may be no filter at all. That counts as an item. */
const partsOf = (filter: Filter): ReadonlyArray<Filter> | undefined => {
  if (filter?._tag === "Not") return [filter.filter]
  return filter?._tag === "And" || filter?._tag === "Or" ? filter.filters : undefined
}

interface Level<A> {
  readonly filter: Group | Not
  readonly parts: ReadonlyArray<Filter>
  readonly results: Array<A>
}

/** Works a result out from the items upwards. It keeps a stack of its own, since builders nest without limit. */
export const foldFilter = <A>(
  root: Filter,
  ofItem: (item: Item) => A,
  ofParts: (filter: Group | Not, results: ReadonlyArray<A>) => A
): A => {
  const above: Array<Level<A>> = []
  const levelOf = (filter: Filter): Level<A> | undefined => {
    const parts = partsOf(filter)
    return parts && { filter: filter as Group | Not, parts, results: [] }
  }
  let level = levelOf(root)
  if (level === undefined) return ofItem(root as Item)
  for (;;) {
    const { filter, parts, results }: Level<A> = level
    if (results.length < parts.length) {
      const part = parts[results.length]
      const inner = levelOf(part)
      if (inner) above.push(level)
      else results.push(ofItem(part as Item))
      level = inner ?? level
      continue
    }
    const result = ofParts(filter, results)
    level = above.pop()
    if (level === undefined) return result
    level.results.push(result)
  }
}
