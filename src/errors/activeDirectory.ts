import * as Data from "./data.js"
import { quote } from "./attempt.js"
import type { ResultError } from "./resultError.js"

interface PolicyFault {
  readonly dn: string
  /** The server's answer, which is `ConstraintViolation` or `UnwillingToPerform`. */
  readonly cause: ResultError
}

/** A new password does not meet the domain's policy. Nothing was changed or created. */
export class PasswordRejected extends Data.TaggedError("PasswordRejected")<PolicyFault & { readonly message: string }> {
  constructor(fault: PolicyFault) {
    const why = "it breaks the domain's rules on length, complexity, history or minimum age"
    const said = fault.cause.diagnostic.replace(/[\s\0]+/g, " ").trim()
    super({ ...fault, message: `Could not set the password of ${quote(fault.dn)}: ${why} (the server says: ${said}).` })
  }
}

interface DnsFault {
  readonly domain: string
  readonly reason: string
  readonly cause?: unknown
}

/** DNS names no server for a domain, or could not be asked. */
export class DiscoveryFailed extends Data.TaggedError("DiscoveryFailed")<DnsFault & { readonly message: string }> {
  constructor(fault: DnsFault) {
    super({ ...fault, message: `Could not find the servers of ${quote(fault.domain)}: ${fault.reason}.` })
  }
}
