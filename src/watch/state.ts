// What the consumer of a watch has been told, and the events that tell it more.
import { dnKey } from "../model/dnKey.js"
import { splitDn } from "../model/dnSyntax.js"
import * as Entry from "../model/Entry.js"
import { detached } from "../model/value.js"
import type { WatchEvent } from "../services/watch.js"
import type { Origin, CookieContent } from "./cookie.js"

/** An entry's change of DN, where null is not being there. */
export type Step = readonly [id: string, from: string | null, to: string | null]

/** A point in the chain of steps. The chain leads only forward, so what no event refers to is collected. */
interface Mark {
  readonly count: number
  next?: { readonly step: Step; readonly mark: Mark }
}

/** The moment just after an event. */
export interface Position {
  readonly sequence: number
  readonly mark: Mark
  serverCookie: Uint8Array | undefined
}

type Bare<Event> = Event extends unknown ? Omit<Event, "cookie" | "commit"> : never
type EventFields = Bare<WatchEvent>

interface PendingEvent {
  readonly fields: EventFields
  readonly position: Position
}

export const stepsBetween = (from: Mark, to: Mark): Array<Step> => {
  const steps: Array<Step> = []
  for (let mark = from; mark !== to; mark = mark.next!.mark) steps.push(mark.next!.step)
  return steps
}

export const applyStep = (entries: Map<string, string>, [id, , to]: Step): void =>
  void (to === null ? entries.delete(id) : entries.set(id, to))

/** A corrected capital in an entry's own RDN is a rename. Above it, servers echo whatever spelling a client used. */
export const sameName = (a: string, b: string): boolean =>
  a === b || (dnKey(a) === dnKey(b) && splitDn(a)[0] === splitDn(b)[0])

/** What the consumer has been told. It turns "this id is now here" and "this id is gone" into events. */
export class WatchState {
  readonly entries: Map<string, string>
  origin: Origin | undefined
  serverCookie: Uint8Array | undefined
  /** DNs that one entry left after another had arrived. A consumer that goes by DN has just dropped the wrong one. */
  readonly reusedDns = new Set<string>()
  /** The events that have not been handed over. They outlive a lost connection. */
  pending: Array<PendingEvent> = []

  private readonly holders = new Map<string, number>()
  private mark: Mark = { count: 0 }
  private sequence = 0

  constructor(place: CookieContent | undefined) {
    this.entries = place?.entries ?? new Map()
    this.origin = place && { protocol: place.protocol, baseId: place.baseId }
    this.serverCookie = place?.serverCookie
    for (const dn of this.entries.values()) this.count(dn, 1)
  }

  get position(): Position {
    return { sequence: this.sequence, mark: this.mark, serverCookie: this.serverCookie }
  }

  /** The state at an earlier moment, by undoing the steps since. */
  contentAt({ mark, serverCookie }: Position): CookieContent {
    const entries = new Map(this.entries)
    for (const [id, from, to] of stepsBetween(mark, this.mark).reverse()) applyStep(entries, [id, to, from])
    return { ...this.origin!, serverCookie, entries }
  }

  put(id: string, entry: Entry.Entry): void {
    const oldDn = this.entries.get(id)
    if (oldDn !== undefined && sameName(oldDn, entry.dn)) {
      return this.emit({
        _tag: "Modify",
        id,
        dn: oldDn,
        entry: oldDn === entry.dn ? entry : Entry.withDn(entry, oldDn)
      })
    }
    const dn = detached(entry.dn)
    this.move(id, dn)
    this.emit(oldDn === undefined ? { _tag: "Add", id, dn, entry } : { _tag: "Rename", id, dn, oldDn, entry })
  }

  /** `dn` is for an entry that the consumer may have under a name that is not on record. */
  remove(id: string, dn: string | undefined = this.entries.get(id)): void {
    if (dn === undefined) return
    if (this.entries.get(id) !== dn) this.move(id, dn)
    this.move(id, null)
    this.emit({ _tag: "Delete", id, dn })
  }

  /** Children go before their parents. */
  removeAll(ids: Iterable<string>): void {
    const known = [...ids].flatMap((id) => {
      const dn = this.entries.get(id)
      return dn === undefined ? [] : { id, depth: splitDn(dn).length }
    })
    for (const { id } of known.sort((a, b) => b.depth - a.depth)) this.remove(id)
  }

  /** Takes a cookie of the server, once every event that it covers has been posted. */
  advance(serverCookie: Uint8Array | undefined): void {
    if (serverCookie === undefined) return
    this.serverCookie = serverCookie
    const last = this.pending.at(-1)
    if (last) last.position.serverCookie = serverCookie
  }

  emit(fields: EventFields): void {
    this.sequence++
    this.pending.push({ fields, position: this.position })
  }

  private move(id: string, to: string | null): void {
    const from = this.entries.get(id) ?? null
    if (from !== null && this.count(from, -1) > 0) this.reusedDns.add(from)
    if (to !== null) this.count(to, 1)
    const step: Step = [id, from, to]
    applyStep(this.entries, step)
    const mark = { count: this.mark.count + 1 }
    this.mark.next = { step, mark }
    this.mark = mark
  }

  private count(dn: string, change: number): number {
    const key = dnKey(dn)
    const count = (this.holders.get(key) ?? 0) + change
    if (count === 0) this.holders.delete(key)
    else this.holders.set(key, count)
    return count
  }
}
