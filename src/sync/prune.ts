import { TooManyDeletes } from "../errors/sync.js"
import type { Context, Node, Tree } from "./tree.js"

const defaultShare = 0.1
const handful = 5

/** The entries to delete: those that no one wants, with nothing below them that stays. */
export const doomedIn = ({ settings, warnings }: Context, tree: Tree): ReadonlySet<Node> => {
  const doomed = new Set<Node>()
  if (!settings.prune) return doomed
  const staying: Array<Node> = []
  let entries = 0
  for (const node of tree.byPlace.values()) {
    if (node.isManaged) entries++
    if (node.wish || node.parent === undefined) continue
    if (node.standing === "managed") doomed.add(node)
    else staying.push(node)
  }
  for (const node of staying) {
    for (let above = node.parent; above && doomed.delete(above); above = above.parent) {
      warnings.add("Not deleted, since it holds entries that are not managed", above.dn)
    }
  }
  // The small term keeps 0.29 of 100 from being 28.
  const allowed = Math.max(handful, Math.floor(entries * (settings.maxDeleteShare ?? defaultShare) + 1e-9))
  if (doomed.size > allowed)
    throw new TooManyDeletes({ base: tree.base, deletes: doomed.size, managed: entries, allowed })
  return doomed
}
