import * as Effect from "effect/Effect"
import type { SearchError } from "./errors.js"
import type { LdapConnectionService } from "./LdapConnection.js"

/** Whether `requireTls` is met, which it also is by a local socket or a SASL seal. `dn` is any entry that may be read. */
export const meetsRequireTls = (connection: LdapConnectionService, dn: string): Effect.Effect<boolean, SearchError> =>
  connection.search({ base: dn, scope: "base", attributes: [], requireTls: true }).pipe(
    Effect.as(true),
    Effect.catchTag("ConfidentialityRequired", () => Effect.succeed(false))
  )
