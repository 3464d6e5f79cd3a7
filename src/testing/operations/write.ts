import type { Change } from "../../model/Change.js"
import { add } from "./add.js"
import type { Caller } from "./caller.js"
import { remove } from "./delete.js"
import { modify } from "./modify.js"
import { modifyDn } from "./modifyDn.js"

/** Makes a change, or throws a Refusal and changes nothing. */
export const write = (caller: Caller, change: Change): void => {
  switch (change._tag) {
    case "Add":
      return add(caller, change.entry)
    case "Modify":
      return modify(caller, change)
    case "Delete":
      return remove(caller, change.dn)
    case "ModifyDn":
      return modifyDn(caller, change)
  }
}
