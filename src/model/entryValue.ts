import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import { type Attribute, findAttribute, type Modification, sameValues } from "./attribute.js"
import { type Data, DataClass } from "./data.js"
import { dnKey } from "./dnKey.js"
import { applyEdit } from "./edits.js"
import { printableValues } from "./secrets.js"

/**
 * A directory entry, with the edits made to it. Two are equal when they have the same name and values.
 * Printing one masks its passwords.
 */
export interface Entry extends Data {
  readonly _tag: "Entry"
  /** Spelled as the server, the file or the caller spelled it. */
  readonly dn: string
  /** The attributes with all edits applied. */
  readonly attributes: ReadonlyArray<Attribute>
}

/** Where an entry's first attributes came from: a search, an LDIF file, or the caller's own code. */
type Origin = "server" | "file" | "code"

const noEdits: ReadonlyArray<Modification> = []

export class EntryValue extends DataClass implements Entry {
  constructor(
    readonly dn: string,
    readonly attributes: ReadonlyArray<Attribute>,
    readonly origin: Origin,
    /** The attributes before any edit. */
    readonly original: ReadonlyArray<Attribute> = attributes,
    readonly edits: ReadonlyArray<Modification> = noEdits
  ) {
    super()
  }

  get _tag(): "Entry" {
    return "Entry"
  }

  edited(edit: Modification): EntryValue {
    return new EntryValue(
      this.dn,
      applyEdit(this.attributes, edit),
      this.origin,
      this.original,
      this.edits.concat(edit)
    )
  }

  [Equal.symbol](that: Equal.Equal): boolean {
    return (
      that instanceof EntryValue &&
      dnKey(this.dn) === dnKey(that.dn) &&
      this.attributes.length === that.attributes.length &&
      this.attributes.every(({ name, values }) => {
        const other = findAttribute(that.attributes, name)
        return other !== undefined && sameValues(values, other.values)
      })
    )
  }

  [Hash.symbol](): number {
    return Hash.string(dnKey(this.dn))
  }

  toJSON(): unknown {
    const attributes = this.attributes.map(({ name, values }) => [name, printableValues(name, values)])
    return { dn: this.dn, attributes: Object.fromEntries(attributes) }
  }
}

/** Every Entry is an EntryValue: the interface only hides the fields that are ours. */
export const internals = (entry: Entry): EntryValue => entry as EntryValue
