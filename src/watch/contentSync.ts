// Follows a server by RFC 4533.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Entry from "../model/Entry.js"
import { detached } from "../model/value.js"
import type { SyncMessage } from "../protocol/sync.js"
import type { WatchError } from "../services/watch.js"
import { everything } from "../client/operations/query.js"
import { onLiveClock } from "../client/liveClock.js"
import type { Ending, Listing, Round } from "./round.js"
import { hasDepth, Shape } from "./shape.js"
import { subscribe, type Subscription } from "../client/operations/subscription.js"

/** How far a watch reads ahead of its consumer. */
const readAhead = { messages: 1000, bytes: 4 * 2 ** 20 }

class Follower {
  /** Rung whenever a subscription has something to look at. */
  private readonly bell = Effect.unsafeMakeLatch()
  private inbox: Array<SyncMessage> = []
  private inboxBytes = 0
  private changes: Subscription | undefined
  private moves: Subscription | undefined
  private isStale = false

  constructor(private readonly round: Round) {}

  get run(): Effect.Effect<Ending, WatchError, Scope.Scope> {
    return Effect.gen(this, function* () {
      const { round } = this
      const { ledger, reader, plan } = round
      const all = hasDepth(plan.search) ? yield* this.watchMoves : undefined
      const listing = yield* round.reconcile(all ? Effect.succeed(all) : reader.list())
      this.changes = yield* subscribe(reader.route, {
        search: plan.search,
        token: ledger.token,
        onMessage: (message, bytes) => this.receive(message, bytes),
        onFailure: () => this.bell.unsafeOpen()
      })
      yield* this.refresh(listing)
      // One more batch after a move, so that the writes just before it are not merged into their net effect.
      for (let isLast = false; !isLast;) {
        isLast = this.isStale
        for (const message of yield* this.take) {
          this.apply(message)
          ledger.advance(message.token)
        }
        yield* round.flush
      }
      return "stale" as const
    }).pipe(
      Effect.catchIf(
        (error) => this.isRefusal(error),
        () => Effect.succeed("refused" as const)
      )
    )
  }

  /** OpenLDAP is "unwilling" when the cookie is ahead of its data, as after a restore from backup. */
  private isRefusal(error: WatchError): boolean {
    if (this.round.ledger.token === undefined || error !== this.changes?.failure) return false
    return error._tag === "SyncRefreshRequired" || (error._tag === "UnwillingToPerform" && !this.changes.isRefreshed)
  }

  /** Subscribes to the names of all entries in the scope. Gives their listing, unless a filter makes that useless. */
  private get watchMoves(): Effect.Effect<Listing | undefined, WatchError, Scope.Scope> {
    return Effect.gen(this, function* () {
      const { reader, plan } = this.round
      const shape = new Shape()
      const listing: Listing | undefined = plan.isFiltered ? undefined : new Map()
      const onMessage = (message: SyncMessage): void => {
        const isLive = this.moves?.isRefreshed === true
        let tookChildren = false
        if (message.kind === "delete") {
          for (const id of message.ids) tookChildren = shape.update(id, undefined) || tookChildren
        } else if (message.kind === "entry") {
          const { id, entry } = message
          if (!isLive) listing?.set(id, detached(entry.dn))
          const broughtChildren = !shape.has(id) && /^true$/i.test(Entry.values(entry, "hasSubordinates")[0])
          tookChildren = shape.update(id, entry.dn) || broughtChildren
        }
        this.isStale ||= isLive && tookChildren
        if (isLive) this.bell.unsafeOpen()
      }
      const search = { ...plan.search, filter: everything, attributes: ["hasSubordinates"] }
      const onFailure = (): void => this.bell.unsafeOpen()
      const moves = (this.moves = yield* subscribe(reader.route, { search, token: undefined, onMessage, onFailure }))
      while (!moves.isRefreshed) {
        if (moves.failure) return yield* moves.failure
        yield* Effect.zipRight(this.bell.await, this.bell.close)
      }
      // It keeps no messages, so it is read whenever the other one is.
      moves.hold(true)
      return listing
    })
  }

  private receive(message: SyncMessage, bytes: number): void {
    this.inboxBytes += bytes
    const count = this.inbox.push(message)
    if (count === 1) this.bell.unsafeOpen()
    if (count >= readAhead.messages || this.inboxBytes >= readAhead.bytes) this.changes?.hold(true)
  }

  /** The next messages. There are none if the round has become stale. A failure comes after those before it. */
  private get take(): Effect.Effect<Array<SyncMessage>, WatchError> {
    return Effect.gen(this, function* () {
      const { round } = this
      while (this.inbox.length === 0 && !(this.isStale && round.isCaughtUp)) {
        const failure = this.changes?.failure ?? this.moves?.failure
        if (failure) return yield* failure
        this.bell.unsafeClose()
        const silence = Effect.as(onLiveClock(Effect.sleep(round.plan.pollInterval)), true)
        if (yield* Effect.raceFirst(Effect.as(this.bell.await, false), silence)) yield* round.checkBase
      }
      const messages = this.inbox.splice(0, readAhead.messages)
      if (this.inbox.length === 0) {
        this.inboxBytes = 0
        this.changes?.hold(false)
      }
      return messages
    })
  }

  private apply(message: SyncMessage): void {
    if (message.kind === "entry") this.round.put(message)
    else if (message.kind === "delete") this.round.ledger.removeAll(message.ids)
  }

  /** The refresh stage. Its cookies count only at its end, as it is not in the order of the changes. */
  private refresh(listing: Listing): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { round } = this
      const { ledger } = round
      const unmentioned = new Set(ledger.entries.keys())
      let token: Uint8Array | undefined
      for (;;) {
        const messages = yield* this.take
        for (const [index, message] of messages.entries()) {
          this.apply(message)
          token = message.token ?? token
          if (message.kind === "entry") unmentioned.delete(message.id)
          if (message.kind === "present") for (const id of message.ids) unmentioned.delete(id)
          if (message.kind !== "phaseEnd") continue
          if (message.listedPresent || (round.isReload && message.refreshDone)) ledger.removeAll(unmentioned)
          if (!message.refreshDone) continue
          this.inbox = messages.slice(index + 1).concat(this.inbox)
          return yield* round.finish(listing, token)
        }
        yield* round.flush
      }
    })
  }
}

export const followContentSync = (round: Round): Effect.Effect<Ending, WatchError, Scope.Scope> =>
  new Follower(round).run
