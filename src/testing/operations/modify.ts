import type { Modify } from "../../model/Change.js"
import { Refusal } from "../refusal.js"
import { conforming } from "../store/conformance.js"
import { requireName } from "../store/directory.js"
import { applyEdit, toEdit } from "../store/edits.js"
import { type Caller, owns } from "./caller.js"
import { checkAssertion } from "./controls.js"
import { requireWritable, stamped } from "./writing.js"

export const modify = (caller: Caller, { dn, modifications }: Modify): void => {
  const { tree, vocabulary } = caller.directory
  for (const { operation, values } of modifications) {
    if (operation === "increment" ? values.length !== 1 : operation === "add" && values.length === 0) {
      throw new Refusal("ProtocolError", "an add needs a value, and an increment exactly one")
    }
  }
  const name = requireName(vocabulary, dn)
  const edits = modifications.map((modification) => toEdit(vocabulary, modification))
  requireWritable(caller, name, edits)
  const before = tree.require(name.key)
  checkAssertion(caller, before)
  if (!owns(caller, before)) throw new Refusal("InsufficientAccessRights", "users modify only their own entry")
  const draft = new Map(before.attributes)
  for (const edit of edits) applyEdit(draft, edit)
  tree.put(stamped(caller, conforming(vocabulary, before.name, draft, before), false))
}
