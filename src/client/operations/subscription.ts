import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { errorForResult } from "../../errors/byOperation.js"
import { ConnectionLost } from "../../errors/transport.js"
import type { Part, Result } from "../../protocol/replies.js"
import * as Requests from "../../protocol/requests.js"
import { readSyncMessage, type SyncMessage, syncRequest } from "../../protocol/sync.js"
import type { SearchError } from "../../services/errors.js"
import { type Call, toCallOptions } from "../requestOptions.js"
import { Conversation } from "../request.js"
import type { Route } from "../route.js"
import { observeScope } from "../telemetry.js"
import { detailsOf } from "../resultDetails.js"

interface Subscriber {
  readonly search: Requests.SearchFields
  readonly token: Uint8Array | undefined
  readonly onMessage: (message: SyncMessage, bytes: number) => void
  readonly onFailure: () => void
}

/** A search that stays open (RFC 4533, refreshAndPersist). The timeout holds until its refresh is done. */
export class Subscription extends Conversation {
  readonly lease = "none"
  readonly prefer = undefined
  isRefreshed = false
  failure: SearchError | undefined
  private isHeld = false

  constructor(
    call: Call,
    private readonly subscriber: Subscriber
  ) {
    super(call)
  }

  /** The socket is left unread while every request on it is held. */
  hold(isHeld: boolean): void {
    if (isHeld === this.isHeld || this.isOver) return
    this.isHeld = isHeld
    this.progressAt = performance.now()
    if (this.ticket) this.link!.session.hold(this.ticket, isHeld)
  }

  /** A BerFault from here ends the session, as one from its own decoder does. */
  onPart(part: Part): void {
    this.progressAt = this.link!.session.heardAt
    const message = readSyncMessage(part)
    if (message === undefined) return
    if (message.kind === "phaseEnd" && message.refreshDone) this.isRefreshed = true
    this.subscriber.onMessage(message, part.kind === "entry" ? part.size : 0)
  }

  protected override get isWaitingForConsumer(): boolean {
    return this.isHeld || this.isRefreshed
  }

  protected begin(): void {
    this.send(Requests.search(this.subscriber.search), [syncRequest(this.subscriber.token)])
  }

  protected answered(result: Result): void {
    const attempt = { operation: "search", dn: this.subscriber.search.base } as const
    this.stop()
    this.failed(
      result.code === 0
        ? new ConnectionLost({ ...attempt, url: this.link!.endpoint.url, reason: "the server ended the search" })
        : (errorForResult(detailsOf(attempt, result)) as SearchError)
    )
  }

  protected failed(error: SearchError): void {
    this.failure = error
    this.subscriber.onFailure()
  }
}

export const subscribe = (
  { settings, pool }: Route,
  subscriber: Subscriber
): Effect.Effect<Subscription, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { base: dn, filter } = subscriber.search
    const observation = yield* observeScope(settings, { operation: "search", dn, filter }, () => subscription.failure)
    const call = { pool, options: toCallOptions(settings), observation, since: observation.startedAt }
    const subscription: Subscription = new Subscription(call, subscriber)
    yield* Effect.addFinalizer(() => Effect.sync(() => subscription.stop()))
    subscription.start()
    return subscription
  }).pipe(Effect.uninterruptible)
