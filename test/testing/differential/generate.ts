import { Change, Control, Dn, Entry, Filter, type SearchOptions } from "effect-ldap"
import { Either } from "effect"
import { base } from "../../support/slapdConfig.js"
import { attributes, classes, rules } from "./samples.js"

/** One thing to ask of both servers. */
export type Step =
  | { readonly kind: "write"; readonly change: Change.Change }
  | { readonly kind: "search"; readonly options: SearchOptions }
  | { readonly kind: "compare"; readonly dn: string; readonly attribute: string; readonly value: Entry.Value }
  | { readonly kind: "bind"; readonly dn: string; readonly password: string }

/** Makes steps from a seed. They aim mostly at entries that exist, and are often wrong in one way or another. */
export class Generator {
  /** The entries that exist now. */
  existing: ReadonlyArray<Entry.Entry> = []

  constructor(
    private state: number,
    /** Whether to use names that only a schema can refuse. */
    private readonly withUnknownNames: boolean
  ) {}

  chance(probability: number): boolean {
    return this.below(1000) < probability * 1000
  }

  step(): Step {
    return this.pick<() => Step>([
      ...[this.add, this.add, this.modify, this.modify, this.modify, this.modifyDn, this.remove].map(
        (make) => (): Step => ({ kind: "write", change: make() })
      ),
      ...Array.from({ length: 5 }, () => this.search),
      this.compare,
      () => ({ kind: "bind", dn: this.dn(), password: this.pick(["alicepw", "bobpw", "test", "ALICEPW"]) })
    ])()
  }

  private below(bound: number): number {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0
    return Math.floor((this.state / 2 ** 32) * bound)
  }

  private pick<A>(choices: ReadonlyArray<A>): A {
    return choices[this.below(choices.length)]
  }

  private some<A>(least: number, most: number, make: () => A): Array<A> {
    return Array.from({ length: least + this.below(most - least + 1) }, make)
  }

  /** Half of the time one that some entry, or the given one, holds. */
  private type(dn?: string): string {
    if (this.withUnknownNames && this.chance(0.02)) return "shoeSize"
    const entry = this.existing.find((entry) => dn && Dn.equals(entry.dn, dn)) ?? this.pick(this.existing)
    const held = Entry.names(entry).filter((name) => name in attributes)
    return this.pick(this.chance(0.5) ? held : Object.keys(attributes))
  }

  private spelling(type: string): string {
    return this.chance(0.25) ? this.pick([type, ...(attributes[type]?.[0] ?? [])]) : type
  }

  private value(type: string): Entry.Value {
    const [, fit, unfit] = attributes[type] ?? [[], ["42"], []]
    if (type === "objectClass" && this.withUnknownNames && this.chance(0.05)) return "spaceship"
    return this.pick(unfit.length > 0 && this.chance(0.06) ? unfit : fit)
  }

  private rdn(types: ReadonlyArray<string> = ["cn", "cn", "uid", "ou", "sn", "uidNumber", "mail"]): string {
    const part = () => {
      const type = this.withUnknownNames && this.chance(0.02) ? "shoeSize" : this.pick(types)
      const value = this.value(type)
      return Dn.child("", this.spelling(type).split(";")[0], typeof value === "string" ? value : "x")
    }
    return this.chance(0.1) ? `${part()}+${part()}` : part()
  }

  private dn(): string {
    const { dn } = this.pick(this.existing)
    if (this.chance(0.08)) return `${this.rdn()},${dn}`
    if (this.chance(0.03)) return this.pick(["dc=elsewhere", "dc=com", `cn=a,ou=nowhere,${base}`])
    return this.chance(0.2) ? dn.replace(/[a-z]/g, (letter) => letter.toUpperCase()) : dn
  }

  private filter(depth: number): Filter.Filter {
    const type = this.type()
    const attribute = this.spelling(type)
    const value = this.value(type)
    const piece = (from: number, to: number) => {
      const text = typeof value === "string" && value !== "" ? value : "x"
      return text.slice(Math.floor(from * text.length), Math.ceil(to * text.length))
    }
    const parts = () => this.some(0, 3, () => this.filter(depth - 1))
    const leaves = [
      () => Filter.equal(attribute, value),
      () => Filter.equal(attribute, value),
      () => Filter.present(attribute),
      () => Filter.approx(attribute, value),
      () => Filter.greaterOrEqual(attribute, value),
      () => Filter.lessOrEqual(attribute, value),
      () =>
        Filter.substring(
          attribute,
          this.pick([
            { initial: piece(0, 0.5) },
            { final: piece(0.5, 1) },
            { any: [piece(0.3, 0.6)] },
            { initial: piece(0, 0.2), any: [piece(0.4, 0.6)], final: piece(0.8, 1) }
          ])
        ),
      () => {
        // slapd's extensible match does not see the attributes that it computes.
        if (type === "hasSubordinates") return Filter.equal(attribute, value)
        const rule = this.pick(rules)
        const target = this.pick([{ attribute }, { attribute, rule }, { attribute, rule }, { rule }])
        return Filter.extensible({ ...target, value, dnAttributes: this.chance(0.3) })
      }
    ]
    const groups = [() => Filter.and(...parts()), () => Filter.or(...parts()), () => Filter.not(this.filter(depth - 1))]
    return this.pick<() => Filter.Filter>(depth > 0 && this.chance(0.5) ? groups : leaves)()
  }

  private options(): Change.Options {
    if (this.chance(0.05)) return { controls: [Either.getOrThrow(Control.assertion(this.filter(0)))] }
    return this.chance(0.04) ? { controls: [Control.make("1.2.3.4", { critical: this.chance(0.5) })] } : {}
  }

  private readonly add = (): Change.Change => {
    const [objectClass, naming, required] = this.pick(classes)
    const types = [...required.filter(() => this.chance(0.95)), ...this.some(0, 1, () => this.type())]
    const held = types.map((type) => [
      this.spelling(type),
      this.some(1, this.chance(0.2) ? 2 : 1, () => this.value(type))
    ])
    const dn = this.chance(0.05) ? this.dn() : `${this.rdn(naming)},${this.dn()}`
    const entry = Entry.make(dn, { ...Object.fromEntries(held), ...(this.chance(0.97) && { objectClass }) })
    return Change.add(entry, this.options())
  }

  private readonly modify = (): Change.Change => {
    const dn = this.dn()
    const modification = (): Change.ModificationInput => {
      if (this.chance(0.08)) {
        const attribute = this.pick(["uidNumber", "gidNumber", "gidNumber", "cn"])
        return { operation: "increment", attribute, values: this.pick([1, -20]) }
      }
      const type = this.type(dn)
      const operation = this.pick(["add", "delete", "replace"] as const)
      const values = this.some(operation === "add" ? 1 : 0, 2, () => this.value(type))
      return { operation, attribute: this.spelling(type), values }
    }
    return Change.modify(dn, this.some(1, this.chance(0.3) ? 3 : 1, modification), this.options())
  }

  private readonly modifyDn = (): Change.Change => {
    const dn = this.dn()
    return Change.modifyDn(dn, this.chance(0.4) ? Dn.rdn(dn) : this.rdn(), {
      deleteOldRdn: this.chance(0.5),
      newParent: this.chance(0.5) ? this.dn() : undefined,
      ...this.options()
    })
  }

  private readonly remove = (): Change.Change => Change.delete(this.dn(), this.options())

  private readonly search = (): Step => ({
    kind: "search",
    options: {
      base: this.chance(0.6) ? base : this.dn(),
      scope: this.pick(["sub", "sub", "sub", "children", "one", "base"] as const),
      filter: this.filter(2),
      attributes: this.some(0, 3, () => (this.chance(0.3) ? "*" : this.spelling(this.type()))),
      typesOnly: this.chance(0.1),
      sizeLimit: this.chance(0.1) ? 3 : 0,
      pageSize: this.pick([0, 2, 1000]),
      ...this.options()
    }
  })

  private readonly compare = (): Step => {
    const dn = this.dn()
    const type = this.type(dn)
    return { kind: "compare", dn, attribute: this.spelling(type), value: this.value(type) }
  }
}
