// The requests on one connection that await their result, in the order in which they were sent.
import type { RawControl } from "../errors/resultError.js"
import type { Part, Result } from "./replies.js"
import type { RequestMessage } from "./requests.js"

/** Why a session ended: the connection went, or the server broke the protocol. */
export interface Fault {
  readonly kind: "lost" | "violation"
  readonly reason: string
  readonly cause?: unknown
}

/** Hears of one request: any parts, then one result or one fault. It must not throw. */
export interface Listener {
  readonly onPart?: (part: Part) => void
  readonly onResult: (result: Result) => void
  readonly onFault: (fault: Fault) => void
  readonly trace?: ((line: string) => void) | undefined
}

/** A request that awaits its result. Its times are by `performance.now()`, and 0 until they come. */
export class Outstanding {
  /** When it was handed to the socket. Until then the server cannot have seen it. */
  sentAt = 0
  /** When a reply to it last came. */
  heardAt = 0
  /** When a reply last came to the earlier requests that have ended since. */
  earlierHeardAt = 0
  /** When a later request was first answered, which shows that the server does not keep this one in a queue. */
  overtakenAt = 0
  isAwaited = true
  earlier: Outstanding | undefined = undefined
  later: Outstanding | undefined = undefined

  constructor(
    readonly id: number,
    readonly message: RequestMessage,
    readonly controls: ReadonlyArray<RawControl>,
    readonly listener: Listener
  ) {}
}

/** A linked list: results mostly come in order, and a Map under such churn keeps finished requests from being collected. */
export class OutstandingList {
  size = 0
  private first: Outstanding | undefined = undefined
  private last: Outstanding | undefined = undefined

  get(id: number): Outstanding | undefined {
    let request = this.first
    while (request && request.id !== id) request = request.later
    return request
  }

  add(request: Outstanding): void {
    request.earlier = this.last
    if (this.last) this.last.later = request
    else this.first = request
    this.last = request
    this.size++
  }

  remove(request: Outstanding): void {
    const { earlier, later } = request
    if (earlier) earlier.later = later
    else this.first = later
    if (later) {
      later.earlier = earlier
      later.earlierHeardAt = Math.max(later.earlierHeardAt, request.earlierHeardAt, request.heardAt)
    } else this.last = earlier
    request.earlier = request.later = undefined
    request.isAwaited = false
    this.size--
  }

  noteReply(request: Outstanding, now: number): void {
    request.heardAt = now
    for (let { earlier } = request; earlier && earlier.overtakenAt === 0; earlier = earlier.earlier) {
      earlier.overtakenAt = now
    }
  }

  /** When a reply last came to any request that was sent before this one. */
  earlierHeardAt(request: Outstanding): number {
    let at = request.earlierHeardAt
    for (let { earlier } = request; earlier; earlier = earlier.earlier) {
      at = Math.max(at, earlier.heardAt, earlier.earlierHeardAt)
    }
    return at
  }

  /** Empties the list, and gives what it held. */
  drain(): Array<Outstanding> {
    const all: Array<Outstanding> = []
    for (; this.first; this.remove(this.first)) all.push(this.first)
    return all
  }
}
