import { TooManyDeletes } from "../errors/sync.js"
import { allowance, deleteShare } from "./options.js"
import type { Context, Node, Tree } from "./tree.js"

/** The entries to delete: those that no one wants, with nothing below them that stays. */
export const doomedIn = (
  { settings, warnings }: Context,
  tree: Tree,
  spared: ReadonlyMap<Node, string>
): ReadonlySet<Node> => {
  const doomed = new Set<Node>()
  if (!settings.prune) return doomed
  const staying: Array<Node> = []
  let entries = 0
  for (const node of tree.byPlace.values()) {
    if (node.isManaged) entries++
    if (node.parent === undefined || (node.wish && !node.isPinned)) continue
    if (spared.has(node)) warnings.add(`Not deleted, since ${spared.get(node)}`, node.dn)
    if (node.standing === "managed" && !spared.has(node)) doomed.add(node)
    else staying.push(node)
  }
  for (const node of staying) {
    for (let above = node.parent; above && doomed.delete(above); above = above.parent) {
      warnings.add(
        `Not deleted, since it holds entries that ${spared.has(node) ? "stay" : "are not managed"}`,
        above.dn
      )
    }
  }
  const allowed = allowance(entries, deleteShare(settings))
  if (doomed.size > allowed)
    throw new TooManyDeletes({ base: tree.base, deletes: doomed.size, managed: entries, allowed })
  return doomed
}
