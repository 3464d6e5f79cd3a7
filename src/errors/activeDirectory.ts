import * as Data from "./data.js"
import { quote } from "./attempt.js"
import { type PasswordRule, passwordRules } from "./passwordRules.js"
import type { ResultError } from "./resultError.js"

export type { PasswordRule }

interface PolicyFault {
  readonly dn: string
  /** The server's answer, such as `ConstraintViolation` or `UnwillingToPerform`. */
  readonly cause: ResultError
  /** Undefined if the server does not say which rule it is. */
  readonly reason?: PasswordRule | undefined
}

/** A new password does not meet the server's policy. Nothing was changed or created. */
export class PasswordRejected extends Data.TaggedError("PasswordRejected")<PolicyFault & { readonly message: string }> {
  constructor(fault: PolicyFault) {
    const why = fault.reason
      ? passwordRules[fault.reason]
      : "it breaks the rules on length, complexity, history or minimum age"
    const said = fault.cause.diagnostic.replace(/[\s\0]+/g, " ").trim()
    const note = said ? ` (the server says: ${said})` : ""
    super({ ...fault, message: `Could not set the password of ${quote(fault.dn)}: ${why}${note}.` })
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
