import type { Session } from "../../protocol/session.js"
import type { Endpoint } from "../../protocol/url.js"
import type { SendError } from "../../services/errors.js"
import { isProtected } from "../connect/ask.js"
import type { ServerFeatures } from "../connect/features.js"
import type { Opened } from "../connect/open.js"

/** Whether a request needs a connection's paging state. OpenLDAP has one for each, so two searches must never share it. */
export type PagingNeed = "none" | "ifFree" | "required"

/** A request, as a pool sees it. */
export interface PoolRequest {
  readonly paging: PagingNeed
  /** All writes go to one server, so that each sees those before it. */
  readonly toWriter: boolean
  readonly timeout: number
  readonly isOver: boolean
  /** When the server last answered it. */
  readonly answeredAt: number
  /** Takes note of the progress so far, and gives its time. */
  progressAt(): number
  place(connection: Connection): void
  fail(error: SendError): void
  /** If its consumer has stopped, perhaps to wait for a request in the queue, reads on into memory and says so. */
  readAhead?(): boolean
}

/** A connection in a pool. */
export class Connection {
  readonly session: Session
  readonly endpoint: Endpoint
  readonly features: ServerFeatures
  readonly withPasswordPolicy: boolean
  readonly openedAt = performance.now()
  usedAt = this.openedAt
  /** How many requests have a place on it. */
  load = 0
  /** The longest timeout among them. */
  longestTimeout = 0
  /** The search that holds its paging state. */
  pagedSearch: PoolRequest | undefined
  /** False once a paged search was cut off on it, since the server may still be using the paging state. */
  canPage = true
  /** It closes when its last request ends. */
  isRetiring = false
  /** Until when a retiring connection takes no request. After that it takes those that have nowhere else to go. */
  drainsUntil = 0
  /** How many passwords it has checked. */
  binds = 0

  constructor(opened: Opened) {
    this.session = opened.session
    this.endpoint = opened.endpoint
    this.features = opened.features
    this.withPasswordPolicy = opened.withPasswordPolicy
  }

  get isProtected(): boolean {
    return isProtected(this)
  }

  /** How many of our messages the server may have in its queue. */
  get queued(): number {
    return this.load + this.session.abandoned
  }
}
