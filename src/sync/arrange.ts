import { quote } from "../errors/attempt.js"
import { SyncConflict } from "../errors/sync.js"
import { dnKey } from "../model/dnKey.js"
import type { Value } from "../model/value.js"
import { type Content, setValues, valuesIn } from "./content.js"
import type { Layout } from "./layout.js"
import type { Rule } from "./rules.js"
import { type Context, type Node, rdnKey, type Wish } from "./tree.js"

/** An entry to add or to rename. */
export interface Move {
  readonly node: Node
  readonly wish: Wish
  readonly rdn: string
}

/** A value of a new entry that names another entry of the source. */
interface Mention {
  readonly rule: Rule
  readonly value: Value
  readonly node: Node
}

interface Step extends Move {
  /** Those not yet known to be in place. */
  readonly mentions: Array<Mention>
  /** Those that the entry cannot wait for. */
  readonly early: Array<Mention>
  readonly followers: Set<Step>
  waits: { readonly step: Step; readonly as: "parent" | "occupant" | "mention" } | undefined
}

/** Orders adds and renames: each after its parent, the entries that it names, and the one that has its name. */
export class Arranger {
  /** The values left out of adds, since they name entries that come later. */
  readonly postponed = new Map<Node, Content>()
  private readonly pending = new Map<Node, Step>()
  private readonly doomedChildren = new Map<Node | undefined, Array<Node>>()
  /** The entries to delete that hold, at first, an entry that stays. */
  private readonly shelters = new Set<Node>()

  constructor(
    private readonly context: Context,
    private readonly layout: Layout,
    private readonly wishes: ReadonlyMap<string, Wish>,
    private readonly doomed: ReadonlySet<Node>
  ) {}

  arrange(moves: ReadonlyArray<Move>): void {
    for (const node of this.doomed) {
      if (!this.doomedChildren.get(node.parent)?.push(node)) this.doomedChildren.set(node.parent, [node])
    }
    for (const move of moves) {
      const { node } = move
      const mentions = node.standing === "new" ? this.mentionsIn(move.wish.content!) : []
      this.pending.set(node, { ...move, mentions, early: [], followers: new Set(), waits: undefined })
      for (let above = node.parent; above && this.doomed.has(above); above = above.parent) this.shelters.add(above)
    }
    for (const step of [...this.pending.values()]) this.advance(step)
    for (const step of this.pending.values()) while (this.pending.has(step.node)) this.breakCycle(step)
  }

  private mentionsIn(content: Content): Array<Mention> {
    return [...content].flatMap(([rule, values]) =>
      (rule.holdsDns && rule.role !== "ignored" ? values : []).flatMap((value) => {
        const node = this.wishes.get(dnKey(String(value)))?.node
        return node ? { rule, value, node } : []
      })
    )
  }

  /** The step that keeps an entry from having its final DN. */
  private unfinished(node: Node | undefined): Step | undefined {
    for (let at = node; at; at = at.wish?.parent) if (this.pending.has(at)) return this.pending.get(at)
    return undefined
  }

  private obstacle({ mentions, node, wish }: Step): Step["waits"] {
    const parent = this.unfinished(wish.parent)
    if (parent) return { step: parent, as: "parent" }
    for (; mentions.length > 0; mentions.pop()) {
      const step = this.unfinished(mentions.at(-1)!.node)
      if (step) return { step, as: "mention" }
    }
    const occupant = this.layout.occupant(wish.parent, rdnKey(wish.place))
    if (occupant === undefined || occupant === node) return undefined
    const step = this.pending.get(occupant)
    if (step) return { step, as: "occupant" }
    this.evict(occupant, wish)
    return undefined
  }

  private evict(occupant: Node, { dn, node }: Wish): void {
    const { settings, warnings } = this.context
    if (!this.doomed.has(occupant)) {
      const advice = settings.prune || !occupant.isManaged ? "move that one away" : "allow its deletion with `prune`"
      const reason = `its name is taken by another entry, ${quote(occupant.dn)}, which is to stay; ${advice}`
      throw new SyncConflict({ dn, reason })
    }
    if (node?.standing === "new") {
      warnings.add("Deleted and added anew, for another key or structural class; unmanaged attributes are lost", dn)
    }
    if (this.shelters.has(occupant)) return this.layout.park(occupant)
    const subtree = [occupant]
    for (const above of subtree) for (const child of this.doomedChildren.get(above) ?? []) subtree.push(child)
    this.layout.delete(subtree)
  }

  /** Takes the step if it can be taken, and then all that this frees. A chain may be too long for recursion. */
  private advance(first: Step): void {
    const queue = [first]
    for (const step of queue) {
      if (!this.pending.has(step.node)) continue
      step.waits?.step.followers.delete(step)
      step.waits = this.obstacle(step)
      if (step.waits) step.waits.step.followers.add(step)
      else {
        this.take(step)
        for (const follower of step.followers) queue.push(follower)
      }
    }
  }

  private take({ early, node, rdn, wish }: Step): void {
    this.pending.delete(node)
    if (node.standing !== "new") return this.layout.rename(node, wish.parent, rdn, wish.content)
    // Only Active Directory refuses to name an entry that is not there. Others may refuse a group with no member.
    if (early.length === 0 || !this.context.rules.isActiveDirectory) {
      return this.layout.add(node, wish.parent, rdn, wish.content!)
    }
    const [now, later]: Array<Content> = [new Map(wish.content), new Map()]
    for (const rule of new Set(early.map((mention) => mention.rule))) {
      const values = new Set(early.flatMap((mention) => (mention.rule === rule ? [mention.value] : [])))
      later.set(rule, [...values])
      setValues(
        now,
        rule,
        valuesIn(now, rule).filter((value) => !values.has(value))
      )
    }
    this.postponed.set(node, later)
    this.layout.add(node, wish.parent, rdn, now)
  }

  /** Every waiting step leads to a cycle, and parents alone form none. */
  private breakCycle(start: Step): void {
    const path = new Set<Step>()
    let at = start
    for (; !path.has(at); at = at.waits!.step) path.add(at)
    const cycle = [...path].slice([...path].indexOf(at))
    const mentioning = cycle.find(({ waits }) => waits!.as === "mention")
    const freed = mentioning ?? cycle.find(({ waits }) => waits!.as === "occupant")!
    if (mentioning) mentioning.early.push(mentioning.mentions.pop()!)
    else this.layout.park(freed.waits!.step.node)
    this.advance(freed)
  }
}
