import { parentKey } from "../../model/dnKey.js"

/** An item of a batch: the key of its DN, and those of the entries that its values name. */
export interface Node {
  readonly key: string
  readonly names: ReadonlyArray<string>
}

const depthOf = ({ key }: Node): number => key.split(",").length

/** For each node, the first node that is its nearest ancestor in the batch. */
const ancestors = (nodes: ReadonlyArray<Node>): Array<number | undefined> => {
  const first = new Map<string, number>()
  nodes.forEach(({ key }, index) => first.has(key) || first.set(key, index))
  return nodes.map(({ key }) => {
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
export const parentsFirst = (nodes: ReadonlyArray<Node>): Array<number> => {
  const above = ancestors(nodes)
  const latest = new Map<string, number>()
  const prerequisites = nodes.map(({ key, names }, index) => {
    const needs = [above[index], latest.get(key), ...names.map((name) => latest.get(name))]
    latest.set(key, index)
    return needs.filter((need) => need !== undefined)
  })
  return deferring(prerequisites, (index) => depthOf(nodes[index]))
}

/** The order in which to delete: an entry after all that are below it. */
export const childrenFirst = (nodes: ReadonlyArray<Node>): Array<number> => {
  const latest = new Map<string, number>()
  const prerequisites = nodes.map(({ key }, index) => {
    const twin = latest.get(key)
    latest.set(key, index)
    return twin === undefined ? [] : [twin]
  })
  ancestors(nodes).forEach((ancestor, index) => ancestor !== undefined && prerequisites[ancestor].push(index))
  return deferring(prerequisites, (index) => -depthOf(nodes[index]))
}
