import * as Data from "./data.js"
import { describeCause, quote } from "./attempt.js"

interface WatchFault {
  readonly base: string
  readonly reason: string
}

/** The server gives this identity no way to follow changes. */
export class WatchUnsupported extends Data.TaggedError("WatchUnsupported")<WatchFault & { readonly message: string }> {
  constructor(fault: WatchFault) {
    super({ ...fault, message: `Could not watch ${quote(fault.base)}: ${fault.reason}.` })
  }
}

/** A cookie, given or stored, is damaged or belongs to another search or directory. It was left as it is. */
export class InvalidCookie extends Data.TaggedError("InvalidCookie")<WatchFault & { readonly message: string }> {
  constructor(fault: WatchFault) {
    const advice = "to load everything afresh, start without the cookie or under another checkpoint key"
    super({ ...fault, message: `Could not resume watching ${quote(fault.base)}: ${fault.reason}; ${advice}.` })
  }
}

interface StoreFault {
  readonly key: string
  readonly action: "read" | "write"
  readonly cause: unknown
}

/** The KeyValueStore of a watch failed. What it held before still resumes the watch. */
export class CheckpointFailed extends Data.TaggedError("CheckpointFailed")<StoreFault & { readonly message: string }> {
  constructor(fault: StoreFault) {
    const message = `Could not ${fault.action} the checkpoint ${quote(fault.key)}: ${describeCause(fault.cause)}.`
    super({ ...fault, message })
  }
}
