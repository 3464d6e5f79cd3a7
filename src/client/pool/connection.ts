import type { Session } from "../../protocol/session.js"
import type { Endpoint } from "../../protocol/url.js"
import type { SendError } from "../../services/errors.js"

/** A connection in a pool. */
export interface Link {
  readonly session: Session
  readonly endpoint: Endpoint
  readonly openedAt: number
  usedAt: number
  /** The claims that hold a place on it. */
  load: number
  /** The claim that holds its paging state. OpenLDAP has one for each connection, so two scans must never share it. */
  lessee: Claim | undefined
  /** A scan was cut off on it, and the server may still be using the paging state. */
  spoiled: boolean
  /** It takes no new claims, and closes when the last one is released. */
  retiring: boolean
}

/** An operation's claim to a place on a connection. */
export interface Claim {
  /** Whether it needs the connection's paging state. */
  readonly lease: "none" | "ifFree" | "required"
  /** The server to use while the pool has a connection to it. All writes go to one, so that each sees those before. */
  readonly prefer: Endpoint | "writer" | undefined
  /** Whether it has given up or finished. */
  readonly isOver: boolean
  readonly grant: (link: Link) => void
  readonly refuse: (error: SendError) => void
  /** If its consumer has stopped, perhaps to wait for a claim in the queue, reads on into memory and says so. */
  readonly hurry?: () => boolean
}
