import { Refusal } from "../refusal.js"
import { newCsn, type Written } from "../store/changes.js"
import { requireName } from "../store/directory.js"
import type { Caller } from "./caller.js"
import { checkAssertion } from "./controls.js"
import { requireAdministrator, requireWritable } from "./writing.js"

export const remove = (caller: Caller, dn: string): Written => {
  const { tree, vocabulary } = caller.directory
  const name = requireName(vocabulary, dn)
  requireWritable(caller, name)
  const entry = tree.require(name.key)
  requireAdministrator(caller)
  checkAssertion(caller, entry)
  if (tree.hasChildren(name.key)) throw new Refusal("NotAllowedOnNonLeaf", "")
  tree.remove(name.key)
  return { before: entry, csn: newCsn() }
}
