// Follows a server by RFC 4533.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Entry from "../model/Entry.js"
import { detached } from "../model/value.js"
import type { SyncMessage } from "../protocol/sync.js"
import type { WatchError } from "../services/watch.js"
import { everything } from "../client/search/query.js"
import { onLiveClock } from "../client/liveClock.js"
import type { Ending, Listing, WatchConnection } from "./connection.js"
import { hasDepth, SubtreeMoves } from "./subtreeMoves.js"
import { subscribe, type Subscription } from "../client/operations/subscription.js"

/** How far a watch reads ahead of its consumer. */
const readAhead = { messages: 1000, bytes: 4 * 2 ** 20 }

class ContentSync {
  /** Rung whenever a subscription has something to look at. */
  private readonly news = Effect.unsafeMakeLatch()
  private inbox: Array<SyncMessage> = []
  private inboxBytes = 0
  private changes: Subscription | undefined
  private moves: Subscription | undefined
  private isStale = false

  constructor(private readonly connection: WatchConnection) {}

  get run(): Effect.Effect<Ending, WatchError, Scope.Scope> {
    return Effect.gen(this, function* () {
      const { connection } = this
      const { state, reader, options } = connection
      const all = hasDepth(options.search) ? yield* this.watchMoves : undefined
      const listing = yield* connection.reconcile(all ? Effect.succeed(all) : reader.list())
      this.changes = yield* subscribe(reader.route, {
        search: options.search,
        token: state.serverCookie,
        onMessage: (message, bytes) => this.receive(message, bytes),
        onFailure: () => this.news.unsafeOpen()
      })
      yield* this.refresh(listing)
      // One more batch after a move, so that the writes just before it are not merged into their net effect.
      for (let isLast = false; !isLast;) {
        isLast = this.isStale
        for (const message of yield* this.take) {
          this.apply(message)
          state.advance(message.cookie)
        }
        yield* connection.flush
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
    if (this.connection.state.serverCookie === undefined || error !== this.changes?.failure) return false
    return error._tag === "SyncRefreshRequired" || (error._tag === "UnwillingToPerform" && !this.changes.isRefreshed)
  }

  /** Subscribes to the names of all entries in the scope. Gives their listing, unless a filter makes that useless. */
  private get watchMoves(): Effect.Effect<Listing | undefined, WatchError, Scope.Scope> {
    return Effect.gen(this, function* () {
      const { reader, options } = this.connection
      const subtrees = new SubtreeMoves()
      const listing: Listing | undefined = options.isFiltered ? undefined : new Map()
      const onMessage = (message: SyncMessage): void => {
        const isLive = this.moves?.isRefreshed === true
        let tookChildren = false
        if (message.kind === "delete") {
          for (const id of message.ids) tookChildren = subtrees.update(id, undefined) || tookChildren
        } else if (message.kind === "entry") {
          const { id, entry } = message
          if (!isLive) listing?.set(id, detached(entry.dn))
          const broughtChildren = !subtrees.has(id) && /^true$/i.test(Entry.values(entry, "hasSubordinates")[0])
          tookChildren = subtrees.update(id, entry.dn) || broughtChildren
        }
        this.isStale ||= isLive && tookChildren
        if (isLive) this.news.unsafeOpen()
      }
      const search = { ...options.search, filter: everything, attributes: ["hasSubordinates"] }
      const onFailure = (): void => this.news.unsafeOpen()
      const moves = (this.moves = yield* subscribe(reader.route, { search, token: undefined, onMessage, onFailure }))
      while (!moves.isRefreshed) {
        if (moves.failure) return yield* moves.failure
        yield* Effect.zipRight(this.news.await, this.news.close)
      }
      // It keeps no messages, so it is read whenever the other one is.
      moves.hold(true)
      return listing
    })
  }

  private receive(message: SyncMessage, bytes: number): void {
    this.inboxBytes += bytes
    const count = this.inbox.push(message)
    if (count === 1) this.news.unsafeOpen()
    if (count >= readAhead.messages || this.inboxBytes >= readAhead.bytes) this.changes?.hold(true)
  }

  /** The next messages. There are none if the connection has become stale. A failure comes after those before it. */
  private get take(): Effect.Effect<Array<SyncMessage>, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      while (this.inbox.length === 0 && !(this.isStale && connection.isCaughtUp)) {
        const failure = this.changes?.failure ?? this.moves?.failure
        if (failure) return yield* failure
        this.news.unsafeClose()
        const silence = Effect.as(onLiveClock(Effect.sleep(connection.options.pollInterval)), true)
        if (yield* Effect.raceFirst(Effect.as(this.news.await, false), silence)) yield* connection.checkBase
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
    if (message.kind === "entry") this.connection.put(message)
    else if (message.kind === "delete") this.connection.state.removeAll(message.ids)
  }

  /** The refresh stage. Its cookies count only at its end, as it is not in the order of the changes. */
  private refresh(listing: Listing): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      const { state } = connection
      const unmentioned = new Set(state.entries.keys())
      let serverCookie: Uint8Array | undefined
      for (;;) {
        const messages = yield* this.take
        for (const [index, message] of messages.entries()) {
          this.apply(message)
          serverCookie = message.cookie ?? serverCookie
          if (message.kind === "entry") unmentioned.delete(message.id)
          if (message.kind === "present") for (const id of message.ids) unmentioned.delete(id)
          if (message.kind !== "phaseEnd") continue
          if (message.listedPresent || (connection.isReload && message.refreshDone)) state.removeAll(unmentioned)
          if (!message.refreshDone) continue
          this.inbox = messages.slice(index + 1).concat(this.inbox)
          return yield* connection.finish(listing, serverCookie)
        }
        yield* connection.flush
      }
    })
  }
}

export const watchByContentSync = (connection: WatchConnection): Effect.Effect<Ending, WatchError, Scope.Scope> =>
  new ContentSync(connection).run
