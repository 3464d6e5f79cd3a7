import { TLSSocket } from "node:tls"
import { InvalidConfig } from "../errors/input.js"
import type { RawControl } from "../errors/resultError.js"
import { ConfidentialityRequired } from "../errors/results.js"
import { ConnectionFailed, ConnectionLost, OperationTimeout, ProtocolViolation } from "../errors/transport.js"
import { encodeSequence } from "../model/ber.js"
import { Oid } from "../model/oids.js"
import type { Result } from "../protocol/replies.js"
import { extended, type Request } from "../protocol/requests.js"
import type { Fault, Listener, Ticket } from "../protocol/session.js"
import type { ReadError } from "../services/errors.js"
import type { Claim, Link } from "./pool/connection.js"
import type { Trace } from "./trace.js"
import type { Call } from "./requestOptions.js"

export type ConversationError = ReadError | ConfidentialityRequired

const deaf: Listener = { onResult: () => {}, onFault: () => {} }

const isSecure = ({ session, endpoint }: Link): boolean =>
  session.socket instanceof TLSSocket || endpoint.scheme === "ldapi"

/**
 * An operation's time on a connection: waiting for a place, its requests, its timeout, and giving the place back.
 * It is plain callbacks and one timer, since Effect's pool and timeout would cost more than a look-up itself.
 */
export abstract class Conversation implements Claim, Listener {
  abstract readonly lease: Claim["lease"]
  abstract readonly prefer: Claim["prefer"]
  readonly trace: Trace
  isOver = false

  protected link: Link | undefined
  /** The request that awaits its result. */
  protected ticket: Ticket | undefined
  /** When the server last made progress. The timeout runs from here. */
  protected progressAt: number
  /** Whether the server has seen any request of this conversation. */
  protected reachedServer = false
  private timer: NodeJS.Timeout | undefined
  private sentAt = 0

  constructor(protected readonly call: Call) {
    this.trace = call.observation.trace
    this.progressAt = call.since
  }

  /** Sends the first request. */
  protected abstract begin(link: Link): void
  protected abstract answered(result: Result): void
  protected abstract failed(error: ConversationError): void

  /** Whether it is the consumer that is being waited for, which is no time for a timeout. */
  protected get isWaitingForConsumer(): boolean {
    return false
  }

  start(): void {
    this.watch()
    this.call.pool.acquire(this)
  }

  /** Ends it in silence, and abandons the request that is under way. */
  stop(): void {
    if (this.isOver) return
    this.isOver = true
    clearTimeout(this.timer)
    const { link, ticket } = this
    if (link === undefined) return
    if (ticket) {
      this.reachedServer ||= ticket.sent
      this.call.pool.abandon(link, ticket)
    }
    this.call.pool.release(link, this)
  }

  /** Asks the server to cancel the request (RFC 3909). False unless one is under way. */
  cancel(): boolean {
    const { link, ticket } = this
    if (this.isOver || link === undefined || !ticket?.sent) return false
    const value = encodeSequence((writer) => writer.writeInt(ticket.id))
    link.session.send(extended(Oid.cancel, value), [], { ...deaf, trace: this.trace })
    return true
  }

  grant(link: Link): void {
    const { options, observation } = this.call
    this.link = link
    observation.reached(link.endpoint)
    if (options.requireTls && !isSecure(link)) this.refuse(new ConfidentialityRequired(observation.subject))
    else this.begin(link)
  }

  refuse(error: ConversationError): void {
    this.stop()
    this.failed(error)
  }

  onResult(result: Result): void {
    this.ticket = undefined
    this.reachedServer = true
    this.answered(result)
  }

  onFault({ kind, reason, cause }: Fault): void {
    const { operation, dn } = this.call.observation.subject
    const { url } = this.link!.endpoint
    if (!this.reachedServer && !this.ticket?.sent)
      this.refuse(new ConnectionFailed({ url, reason, cause, transient: true }))
    else if (kind === "violation") this.refuse(new ProtocolViolation({ operation, dn, reason }))
    else this.refuse(new ConnectionLost({ operation, dn, url, reason, cause }))
  }

  protected send(request: Request, controls: ReadonlyArray<RawControl>): void {
    const { session } = this.link!
    if (session.fault) return this.onFault(session.fault)
    this.sentAt = performance.now()
    try {
      this.ticket = session.send(request, controls, this)
    } catch (cause) {
      // This may be running in another operation's callback, which must not be the one to suffer.
      this.refuse(new InvalidConfig({ option: "request", reason: `it cannot be encoded (${(cause as Error).name})` }))
    }
  }

  private watch(): void {
    const left = this.progressAt + this.call.options.timeout - performance.now()
    this.timer = setTimeout(() => this.checkProgress(), Math.max(1, Math.ceil(left)))
  }

  private checkProgress(): void {
    const { link, ticket, call } = this
    const now = performance.now()
    if (this.isWaitingForConsumer) this.progressAt = now
    if (now - this.progressAt < call.options.timeout) return this.watch()
    // A connection that has said nothing at all in that time may be dead without our being told.
    if (link && link.session.heardAt <= Math.max(this.sentAt, this.progressAt)) call.pool.retire(link)
    const { operation, dn } = call.observation.subject
    const waitingFor = ticket?.sent || this.reachedServer ? "answer" : "connection"
    this.refuse(new OperationTimeout({ operation, dn, millis: call.options.timeout, waitingFor }))
  }
}
