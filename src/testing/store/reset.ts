import { newCsn, type Written } from "./changes.js"
import type { Directory } from "./directory.js"
import { firstText, type Stored, type Tree } from "./tree.js"

const isSameEntry = (a: Stored, b: Stored | undefined): boolean =>
  b !== undefined && firstText(a, "entryuuid") === firstText(b, "entryuuid")

/** Puts the entries of `seeded` back. Each that had changed counts as changed again, in both trees, so that watches learn of it. */
export const reset = (directory: Directory, seeded: Tree): void => {
  const { changes, tree } = directory
  const writes: Array<Written> = []
  for (const before of tree.all().reverse()) {
    if (!isSameEntry(before, seeded.get(before.name.key))) writes.push({ before, csn: newCsn() })
  }
  for (const entry of seeded.all()) {
    const now = tree.get(entry.name.key)
    if (now === entry) continue
    const csn = newCsn()
    const after = { ...entry, csn }
    seeded.put(after)
    writes.push({ before: isSameEntry(entry, now) ? now : undefined, after, csn })
  }
  directory.tree = seeded.copy()
  for (const written of writes) changes.announce(written)
}
