import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import { storableFields } from "../errors/storable.js"
import { type Modification, sameModifications } from "./attribute.js"
import { type Control, type ControlInput, noControls, RefusedControl, toControls } from "./controlValue.js"
import { type Data, DataClass } from "./data.js"
import { dnKey } from "./dnKey.js"
import type { Entry } from "./entryValue.js"
import { optionKeys, type OptionsCheck } from "./optionKeys.js"
import { dryRuns } from "./optionNames.js"
import { catchRefusal, unlessIndex } from "./refusal.js"
import { discreet, printableModification } from "./secrets.js"
import { toWrittenValues, type WrittenValues } from "./value.js"

export type { Modification } from "./attribute.js"

/** What all changes have. */
type Base = Data & {
  /** The entry that the change is made to. */
  readonly dn: string
  readonly controls: ReadonlyArray<Control>
}

/** Creates an entry. */
export interface Add extends Base {
  readonly _tag: "Add"
  readonly entry: Entry
}

/** Changes an entry's attributes: all the modifications in order, or none. */
export interface Modify extends Base {
  readonly _tag: "Modify"
  readonly modifications: ReadonlyArray<Modification>
}

/** Deletes an entry. */
export interface Delete extends Base {
  readonly _tag: "Delete"
}

/** Renames an entry, moves it, or both. */
export interface ModifyDn extends Base {
  readonly _tag: "ModifyDn"
  readonly newRdn: string
  readonly deleteOldRdn: boolean
  readonly newParent: string | undefined
}

/** One write to a directory. LDIF, batches and sync all use it. */
export type Change = Add | Modify | Delete | ModifyDn

/** The options of any change. */
export interface Options {
  readonly controls?: ReadonlyArray<ControlInput> | undefined
}

/** The options of a ModifyDn. */
export interface ModifyDnOptions extends Options {
  /** Whether the old RDN's value leaves the entry. True by default. */
  readonly deleteOldRdn?: boolean | undefined
  /** The new superior, to move the entry. */
  readonly newParent?: string | undefined
}

/** A Modification as it can be given: with one value or several, or none. */
export interface ModificationInput {
  readonly operation: Modification["operation"]
  readonly attribute: string
  readonly values?: WrittenValues | undefined
}

const sameContent = (a: Change, b: Change): boolean => {
  switch (a._tag) {
    case "Add":
      return b._tag === "Add" && Equal.equals(a.entry, b.entry)
    case "Modify":
      return b._tag === "Modify" && sameModifications(a.modifications, b.modifications)
    case "Delete":
      return b._tag === "Delete"
    case "ModifyDn":
      return (
        b._tag === "ModifyDn" &&
        a.deleteOldRdn === b.deleteOldRdn &&
        dnKey(a.newRdn) === dnKey(b.newRdn) &&
        (a.newParent && dnKey(a.newParent)) === (b.newParent && dnKey(b.newParent))
      )
  }
}

class ChangeValue extends DataClass {
  [Equal.symbol](this: Change, that: Equal.Equal): boolean {
    return (
      isChange(that) &&
      dnKey(this.dn) === dnKey(that.dn) &&
      this.controls.length === that.controls.length &&
      this.controls.every((control, index) => Equal.equals(control, that.controls[index])) &&
      sameContent(this, that)
    )
  }

  [Hash.symbol](this: Change): number {
    return Hash.string(dnKey(this.dn))
  }

  toJSON(this: Change): unknown {
    if (this._tag !== "Modify") return storableFields(this)
    return storableFields({ ...this, modifications: this.modifications.map(printableModification) })
  }
}

const make = <C extends Change>(fields: Omit<C, keyof Data>): C =>
  Object.assign(new ChangeValue(), fields) as unknown as C

/** Whether a value is a Change. */
export const isChange = (value: unknown): value is Change => value instanceof ChangeValue

const unsupported = { ...dryRuns, ifUnchanged: "give a `Control.assertion` in `controls`" }

const [addKeys, modifyKeys] = ["add", "modify"].map((name) =>
  optionKeys<Options>(`Change.${name}`, { controls: true }, { unsupported })
)

const onlyOneEntry = "it deletes one entry; see `deleteTree`, or `Control.treeDelete`"

const deleteKeys = optionKeys<Options>(
  "Change.delete",
  { controls: true },
  { unsupported: { ...unsupported, recursive: onlyOneEntry, subtree: onlyOneEntry } }
)

const modifyDnKeys = optionKeys<ModifyDnOptions>(
  "Change.modifyDn",
  { controls: true, deleteOldRdn: true, newParent: true },
  { unsupported }
)

/** Options that are refused become a control that cannot be sent, so the change fails where it is used. */
const controlsOf = <O extends Options>(keys: OptionsCheck<O>, options: O | undefined): ReadonlyArray<Control> =>
  options === undefined
    ? noControls
    : catchRefusal(
        () => toControls(keys(unlessIndex(options)).controls),
        (refusal) => [new RefusedControl(refusal)]
      )

/** The change that creates an entry. */
export const add = (entry: Entry, options?: Options): Add =>
  make<Add>({ _tag: "Add", dn: entry?.dn, entry, controls: controlsOf(addKeys, options) })

const modificationKeys = optionKeys<ModificationInput>(
  "modifications.",
  { operation: true, attribute: true, values: true },
  { synonyms: { values: ["vals", "newValue", "newValues"] } }
)

const toModification = (input: ModificationInput): Modification => {
  // With `value` for `values` it would remove the attribute, so it gets what is refused as no value.
  const {
    operation,
    attribute,
    values = "value" in Object(input) ? [NaN] : []
  } = catchRefusal(
    () => modificationKeys(input),
    () => ({ ...input, values: [NaN] })
  )
  return discreet({ operation, attribute, values: toWrittenValues(values) })
}

/** The change that modifies an entry. For an entry's own edits, pass `Entry.modifications(entry)`. */
export const modify = (dn: string, modifications: ReadonlyArray<ModificationInput>, options?: Options): Modify =>
  make<Modify>({
    _tag: "Modify",
    dn,
    modifications: Array.isArray(modifications)
      ? modifications.map(toModification)
      : [toModification(modifications as never)],
    controls: controlsOf(modifyKeys, options)
  })

const delete_ = (dn: string, options?: Options): Delete =>
  make<Delete>({ _tag: "Delete", dn, controls: controlsOf(deleteKeys, options) })

export {
  /** The change that deletes an entry. */
  delete_ as delete
}

/** The change that gives an entry a new RDN and, with `newParent`, a new place. */
export const modifyDn = (dn: string, newRdn: string, options?: ModifyDnOptions): ModifyDn =>
  make<ModifyDn>({
    _tag: "ModifyDn",
    dn,
    newRdn,
    deleteOldRdn: options?.deleteOldRdn ?? true,
    newParent: options?.newParent,
    controls: controlsOf(modifyDnKeys, options)
  })
