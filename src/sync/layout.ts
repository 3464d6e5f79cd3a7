import * as Either from "effect/Either"
import * as Change from "../model/Change.js"
import * as Control from "../model/Control.js"
import * as Dn from "../model/Dn.js"
import { dnKey } from "../model/dnKey.js"
import { EntryValue } from "../model/entryValue.js"
import * as Filter from "../model/Filter.js"
import type { Value } from "../model/value.js"
import { type Content, distinct, rdnOf, valuesIn } from "./content.js"
import { dropsOldRdn, renameValues, temporaryRdn } from "./naming.js"
import type { Context, Node, Tree } from "./tree.js"

interface Position {
  readonly parent: Node | undefined
  readonly rdn: string
}

/** The target as the changes so far leave it. Each method that alters it notes the change that does the same. */
export class Layout {
  readonly changes: Array<Change.Change> = []
  readonly deleted = new Set<Node>()
  private readonly positions = new Map<Node, Position>()
  private readonly arrivals = new Map<Node | undefined, Map<string, Node>>()
  private serial = 0

  constructor(
    private readonly context: Context,
    private readonly tree: Tree,
    /** The values of the entries that may have to change. Renames keep them up to date. */
    private readonly held: ReadonlyMap<Node, Content>
  ) {}

  parentOf(node: Node): Node | undefined {
    return (this.positions.get(node) ?? node).parent
  }

  dnOf(node: Node): string {
    const parent = this.parentOf(node)
    return parent ? `${this.rdnOf(node)},${this.dnOf(parent)}` : node.dn
  }

  occupant(parent: Node | undefined, rdn: string): Node | undefined {
    const first = parent && this.tree.childOf(parent, rdn)
    const isThere = first && !this.positions.has(first) && !this.deleted.has(first)
    return isThere ? first : this.arrivals.get(parent)?.get(rdn)
  }

  /** What has become of the entry that had a DN at first: the same DN, another, or none. */
  fateOf(dn: Value): Value | undefined {
    const node = this.changes.length > 0 ? this.tree.byPlace.get(dnKey(String(dn))) : undefined
    if (node === undefined) return dn
    if (this.deleted.has(node)) return undefined
    const now = this.dnOf(node)
    return dnKey(now) === node.place ? dn : now
  }

  /** If an earlier rename fails, a name that has changed hands still belongs to another entry, which this protects. */
  guardsFor(node: Node): ReadonlyArray<Control.Control> {
    const { key } = this.context.rules
    if (key === undefined || node.keyValues === undefined) return []
    const first = this.tree.byPlace.get(dnKey(this.dnOf(node)))
    if (first === undefined || first === node) return []
    const held = this.held.get(node)
    const [value = node.keyValues[0]] = held ? valuesIn(held, key) : []
    const { oid, value: assertion } = Either.getOrThrow(Control.assertion(Filter.equal(key.name, value)))
    return [Control.make(oid, { value: assertion })]
  }

  add(node: Node, parent: Node | undefined, rdn: string, content: Content): void {
    const { classes, rules } = this.context
    this.put(node, parent, rdn)
    const { required } = classes.kindOf(valuesIn(content, rules.objectClass))
    const needed = [rules.objectClass, ...rdnOf(rdn).map(({ attribute }) => rules.of(attribute))]
    const attributes = [...content]
      .filter(([rule]) => rule.role !== "ignored" || needed.includes(rule) || required.has(rule.typeKey))
      .map(([rule, values]) => ({ name: rule.name, values: distinct(rule, values) }))
    this.changes.push(Change.add(new EntryValue(this.dnOf(node), attributes, "code")))
  }

  rename(node: Node, parent: Node | undefined, rdn: string, wanted?: Content): void {
    const { rules } = this.context
    const [from, to] = [rdnOf(this.rdnOf(node)), rdnOf(rdn)]
    const deleteOldRdn = dropsOldRdn(rules, from, to, wanted)
    const newParent = parent && parent !== this.parentOf(node) ? this.dnOf(parent) : undefined
    const controls = this.guardsFor(node)
    this.changes.push(Change.modifyDn(this.dnOf(node), rdn, { deleteOldRdn, newParent, controls }))
    const held = this.held.get(node)
    if (held) renameValues(rules, held, from, to, deleteOldRdn)
    this.put(node, parent, rdn)
  }

  /** Frees an entry's name by giving it a temporary one. */
  park(node: Node): void {
    const parent = this.parentOf(node)
    for (;;) {
      const rdn = temporaryRdn(this.context.rules, rdnOf(this.rdnOf(node)), ++this.serial)
      if (!this.occupant(parent, dnKey(rdn))) return this.rename(node, parent, rdn)
    }
  }

  /** Deletes entries, children first. */
  delete(nodes: Iterable<Node>): void {
    const named = [...nodes].filter((node) => !this.deleted.has(node)).map((node) => [node, this.dnOf(node)] as const)
    const depths = new Map(named.map(([node, dn]) => [node, Dn.depth(dn)]))
    for (const [node, dn] of named.sort(([a], [b]) => depths.get(b)! - depths.get(a)!)) {
      this.changes.push(Change.delete(dn, { controls: this.guardsFor(node) }))
      this.deleted.add(node)
    }
  }

  private rdnOf(node: Node): string {
    return this.positions.get(node)?.rdn ?? Dn.rdn(node.dn)
  }

  private put(node: Node, parent: Node | undefined, rdn: string): void {
    const before = this.positions.get(node)
    if (before) this.arrivals.get(before.parent)?.delete(dnKey(before.rdn))
    this.positions.set(node, { parent, rdn })
    this.arrivals.set(parent, (this.arrivals.get(parent) ?? new Map<string, Node>()).set(dnKey(rdn), node))
  }
}
