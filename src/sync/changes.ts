import * as Change from "../model/Change.js"
import * as Dn from "../model/Dn.js"
import { writeDn } from "../model/dnSyntax.js"
import { Arranger, type Move } from "./arrange.js"
import { type Content, distinct, rdnOf } from "./content.js"
import { type Difference, differences, valueByValue } from "./diff.js"
import { Layout } from "./layout.js"
import { followLinks, tolerateFollowing } from "./links.js"
import type { Matcher } from "./match.js"
import { correctsName, wantedRdn } from "./naming.js"
import { makePlan, type Plan } from "./planValue.js"
import type { Rule } from "./rules.js"
import { type Context, type Node, rdnKey, type Tree, type Wish } from "./tree.js"

/** All that has been read and matched. */
interface Findings {
  readonly tree: Tree
  readonly matcher: Matcher
  readonly doomed: ReadonlySet<Node>
  /** The values of the entries that may have to change. */
  readonly held: ReadonlyMap<Node, Content>
  /** For each secret that an entry does not show, the places where it is really absent. */
  readonly absences: ReadonlyMap<Rule, ReadonlySet<string>>
}

const moveFor = ({ rules }: Context, wish: Wish, held: Content | undefined): Move | undefined => {
  const { content, dn } = wish
  const node = wish.node!
  const isNew = node.standing === "new"
  const isRenamed = node.place !== wish.place && rdnKey(node.place) !== rdnKey(wish.place)
  const isMoved = node.parent !== wish.parent
  if (!isNew && !isMoved && !content) return undefined
  const rdn = wantedRdn(rules, dn, content)
  const isCorrected = node.parent && content && held && correctsName(rules, rdn, content, held)
  if (isNew || isRenamed || isCorrected) return { node, wish, rdn: writeDn([rdn]) }
  return isMoved ? { node, wish, rdn: Dn.rdn(node.dn) } : undefined
}

/** Says before anything is written what the server is going to refuse. */
const warnOfMisfits = ({ rules, warnings }: Context, { content, dn, node }: Wish): void => {
  const isNew = node?.standing === "new"
  const warn = (matter: string): void => warnings.add(`Likely to be refused, since ${matter}`, dn)
  if (isNew && !content?.has(rules.objectClass)) warn("a new entry needs an objectClass")
  for (const [rule, values] of content ?? []) {
    if (rule.role !== "managed" && !(isNew && rule.role === "initial")) continue
    if (!rule.isKnown) warn(`the target's schema has no ${rule.name}`)
    if (rule.isSingle && distinct(rule, values).length > 1) warn(`${rule.name} takes one value`)
  }
}

/** Adds and renames, then modifies, then deletes. */
export const toPlan = (context: Context, { absences, doomed, held, matcher, tree }: Findings): Plan => {
  const { rules, warnings } = context
  const moves: Array<Move> = []
  for (const wish of matcher.wishes.values()) {
    const move = moveFor(context, wish, held.get(wish.node!))
    if (move) moves.push(move)
    if (wish.content) warnOfMisfits(context, wish)
  }
  const layout = new Layout(context, tree, held)
  const arranger = new Arranger(context, layout, matcher.wishes, doomed)
  arranger.arrange(moves)

  const details = new Map<Change.Change, ReadonlyArray<Difference>>()
  const modify = (node: Node, found: ReadonlyArray<Difference>): void => {
    const steps = found.flatMap((difference) => difference.modifications)
    const { controls, modifications } = tolerateFollowing(rules, layout, steps)
    const change = Change.modify(layout.dnOf(node), modifications, {
      controls: [...layout.guardsFor(node), ...controls]
    })
    layout.changes.push(change)
    details.set(change, found)
  }

  for (const [node, content] of arranger.postponed) {
    modify(
      node,
      [...content].map(([rule, values]) => valueByValue(rule, [], distinct(rule, values)))
    )
  }
  const touched = new Set(moves.map(({ node }) => node))
  let modified = 0
  for (const { content, dn, node } of matcher.wishes.values()) {
    const has = held.get(node!)
    if (!node || !has || !content) continue
    if (rules.isActiveDirectory) {
      followLinks(layout, has)
      // It refuses any write to the naming attribute, which only a rename can change.
      for (const { attribute } of rdnOf(dn)) for (const side of [has, content]) side.delete(rules.of(attribute))
    }
    const found = differences(context, dn, has, content, (rule) => absences.get(rule)?.has(node.place) ?? false)
    if (found.length === 0) continue
    modify(node, found)
    touched.add(node)
    modified++
  }
  layout.delete(doomed)

  const added = moves.filter(({ node }) => node.standing === "new").length
  let unchanged = 0
  let extra = 0
  for (const node of tree.byPlace.values()) {
    if (!node.isManaged || touched.has(node) || doomed.has(node)) continue
    if (node.wish?.isGiven) unchanged++
    else if (!node.wish && node.parent) extra++
  }
  const summary = { added, modified, renamed: moves.length - added, deleted: doomed.size, unchanged, extra }
  return makePlan(layout.changes, summary, warnings.sentences(), details)
}
