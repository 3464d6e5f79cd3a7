import { dnKey, parentKey } from "../model/dnKey.js"
import { isEntry } from "../model/Entry.js"
import { namedKeys } from "./dependencies.js"

/** The items are not checked yet. One without a DN gets a key that is related to no other. */
const keyOf = (item: unknown, index: number): string => {
  const dn = isEntry(item) ? item.dn : item
  return typeof dn === "string" ? dnKey(dn) : `#${index}`
}

const depthOf = (key: string): number => key.split(",").length

/** For each item, the first item that is its nearest ancestor in the batch. */
const ancestors = (keys: ReadonlyArray<string>): Array<number | undefined> => {
  const first = new Map<string, number>()
  keys.forEach((key, index) => first.has(key) || first.set(key, index))
  return keys.map((key) => {
    for (let above = parentKey(key); above !== undefined; above = parentKey(above)) {
      if (first.has(above)) return first.get(above)
    }
    return undefined
  })
}

/** Input order, but for items that must be put off until their prerequisites have gone. `rank` orders a cycle. */
const deferring = (
  prerequisites: ReadonlyArray<ReadonlyArray<number>>,
  rank: (index: number) => number
): Array<number> => {
  const order = new Set<number>()
  const missing = prerequisites.map(() => 0)
  const followers = new Map<number, Array<number>>()
  prerequisites.forEach((needs, index) => {
    for (const need of needs) {
      if (order.has(need)) continue
      missing[index]++
      if (!followers.get(need)?.push(index)) followers.set(need, [index])
    }
    const free = missing[index] === 0 ? [index] : []
    for (const next of free) {
      order.add(next)
      for (const follower of followers.get(next) ?? []) if (--missing[follower] === 0) free.push(follower)
    }
  })
  const inCycles = [...prerequisites.keys()].filter((index) => !order.has(index))
  return [...order, ...inCycles.sort((a, b) => rank(a) - rank(b))]
}

/** The order in which to add: an entry after its parent, and still after the earlier ones that it names. */
export const parentsFirst = (items: ReadonlyArray<unknown>): Array<number> => {
  const keys = items.map(keyOf)
  const above = ancestors(keys)
  if (above.every((ancestor, index) => ancestor === undefined || ancestor < index)) return [...items.keys()]
  const latest = new Map<string, number>()
  const prerequisites = keys.map((key, index) => {
    const item = items[index]
    const names = isEntry(item) ? namedKeys(item.attributes) : []
    const needs = [above[index], latest.get(key), ...names.map((name) => latest.get(name))]
    latest.set(key, index)
    return needs.filter((need) => need !== undefined)
  })
  return deferring(prerequisites, (index) => depthOf(keys[index]))
}

/** The order in which to delete: an entry after all that are below it. */
export const childrenFirst = (items: ReadonlyArray<unknown>): Array<number> => {
  const keys = items.map(keyOf)
  const latest = new Map<string, number>()
  const prerequisites = keys.map((key, index) => {
    const twin = latest.get(key)
    latest.set(key, index)
    return twin === undefined ? [] : [twin]
  })
  ancestors(keys).forEach((ancestor, index) => ancestor !== undefined && prerequisites[ancestor].push(index))
  return deferring(prerequisites, (index) => -depthOf(keys[index]))
}
