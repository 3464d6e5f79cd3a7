// The attributes of an entry in a form that takes an edit at the cost of the edit alone, however much they hold.
import { type Attribute, type Modification, nameKey } from "./attribute.js"
import { editedValues, looseKey } from "./edits.js"
import { markRedacted, wereRedacted } from "./redactedValues.js"
import { type Value, valueKey } from "./value.js"

/** One attribute's values. Each of its three forms is made only when it is needed. */
class DraftAttribute implements Attribute {
  private byKey: Map<string, Value> | undefined
  private byLooseKey: Map<string, Set<string>> | undefined

  private isRedacted: boolean

  constructor(
    readonly name: string,
    private list: ReadonlyArray<Value> | undefined
  ) {
    this.isRedacted = list !== undefined && wereRedacted(list)
  }

  get values(): ReadonlyArray<Value> {
    this.list ??= [...this.byKey!.values()]
    return this.isRedacted ? markRedacted(this.list) : this.list
  }

  get isEmpty(): boolean {
    return (this.list?.length ?? this.byKey!.size) === 0
  }

  apply(edit: Modification): void {
    const { operation, values } = edit
    this.isRedacted ||= operation === "add" && wereRedacted(values)
    if (operation === "add") return this.add(values)
    if (operation === "delete" && values.length > 0) return this.remove(values)
    this.list = editedValues(this.values, edit)
    this.isRedacted = wereRedacted(this.list)
    this.byKey = this.byLooseKey = undefined
  }

  private toEdit(): Map<string, Value> {
    this.byKey ??= new Map(this.values.map((value) => [valueKey(value), value]))
    this.list = undefined
    return this.byKey
  }

  private add(values: ReadonlyArray<Value>): void {
    const held = this.toEdit()
    for (const value of values) {
      held.set(valueKey(value), value)
      if (this.byLooseKey) indexLoosely(this.byLooseKey, value)
    }
  }

  private remove(values: ReadonlyArray<Value>): void {
    const held = this.toEdit()
    const unmatched = values.filter((value) => !held.has(valueKey(value)))
    for (const value of values) held.delete(valueKey(value))
    for (const key of unmatched.map(looseKey)) {
      this.byLooseKey ??= [...held.values()].reduce(indexLoosely, new Map())
      for (const exact of this.byLooseKey.get(key) ?? []) held.delete(exact)
      this.byLooseKey.delete(key)
    }
  }
}

const indexLoosely = (index: Map<string, Set<string>>, value: Value): Map<string, Set<string>> => {
  const key = looseKey(value)
  return index.set(key, (index.get(key) ?? new Set<string>()).add(valueKey(value)))
}

/** It gives what `applyEdit` would, and never changes an array that it was given or has handed out. */
export class Draft {
  private readonly byName: Map<string, DraftAttribute>

  constructor(attributes: ReadonlyArray<Attribute>) {
    this.byName = new Map(attributes.map(({ name, values }) => [nameKey(name), new DraftAttribute(name, values)]))
  }

  /** Valid until the next edit. */
  find(name: string): Attribute | undefined {
    return this.byName.get(nameKey(name))
  }

  apply(edit: Modification): this {
    const key = nameKey(edit.attribute)
    const attribute = this.byName.get(key) ?? new DraftAttribute(edit.attribute, [])
    attribute.apply(edit)
    if (attribute.isEmpty) this.byName.delete(key)
    else this.byName.set(key, attribute)
    return this
  }

  attributes(): ReadonlyArray<Attribute> {
    return Array.from(this.byName.values(), ({ name, values }) => ({ name, values }))
  }
}
