import type { Control } from "../../model/controlValue.js"
import type { Held, View } from "../matching/filter.js"
import type { Name } from "../matching/vocabulary.js"
import type { Directory } from "../store/directory.js"
import { heldOf } from "../store/edits.js"
import type { Stored } from "../store/tree.js"

/** Who asks for an operation, and how. */
export interface Caller {
  readonly directory: Directory
  /** Undefined when anonymous. */
  readonly identity: Name | undefined
  readonly controls: ReadonlyArray<Control>
  /** Whether the write comes from the first LDIF, which may set what the server otherwise keeps. */
  readonly isSeeding?: boolean
}

export const subschemaDn = "cn=Subschema"

export const isAdministrator = ({ directory, identity }: Caller): boolean =>
  identity?.key === directory.administrator.name.key

/** Whether the caller may modify an entry and read its password. */
export const owns = (caller: Caller, { name }: Stored): boolean =>
  isAdministrator(caller) || caller.identity?.key === name.key

/** The attributes that are worked out on each read, and never stored. */
export const computedKeys: ReadonlyArray<string> = ["entrydn", "hassubordinates", "subschemasubentry"]

/** Gives entries as the caller sees them. */
export const viewer = (caller: Caller): ((entry: Stored) => View) => {
  const { tree, vocabulary } = caller.directory
  const subschema = vocabulary.schema ? [heldOf(vocabulary, "subschemaSubentry", subschemaDn)] : []
  const [leaf, branch] = ["FALSE", "TRUE"].map((value) => heldOf(vocabulary, "hasSubordinates", value))
  const entryDn = vocabulary.describe("entryDN")!
  const computed = ({ key, text }: Name): Array<Held> => [
    { description: entryDn, values: new Map([[key, text]]) },
    ...subschema,
    tree.hasChildren(key) ? branch : leaf
  ]
  return (entry) => ({
    name: entry.name,
    attributes: (withOperational) => {
      const stored = [...entry.attributes.values()]
      return withOperational ? stored.concat(computed(entry.name)) : stored
    },
    hides: ({ key }) => key === "userpassword" && !owns(caller, entry)
  })
}
