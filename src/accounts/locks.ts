import * as Effect from "effect/Effect"
import * as ActiveDirectory from "../ad/accounts.js"
import { dnOf } from "../ad/targets.js"
import type { ModifyError, SearchError } from "../services/errors.js"
import type { LdapExpress, Target } from "../services/LdapExpress.js"
import * as Ds389 from "./ds389.js"
import { type Locking, notEnforced } from "./locking.js"
import * as Ppolicy from "./ppolicy.js"
import { currentServer, type Server } from "./server.js"

/** What `disable`, `enable` and `unlock` can fail with. `UnwillingToPerform` says that the server would not enforce it. */
export type AccountError = SearchError | ModifyError

/** The server's way, or why it has none. */
const lockingOn = (server: Server): Locking | string => {
  if (server.kind === "activeDirectory") return ActiveDirectory
  if (server.kind === "ds389") return Ds389
  if (Ppolicy.runsOn(server)) return Ppolicy
  if (server.kind === "openLdap") return "the server lists no ppolicy overlay, so it locks no account"
  const why = server.rootDse ? "it is not OpenLDAP, 389 DS or Active Directory" : "its root DSE is hidden"
  return `how this server locks an account is not known, since ${why}`
}

const inServersWay = (verb: keyof Locking, user: Target): Effect.Effect<void, AccountError, LdapExpress> =>
  Effect.gen(function* () {
    const dn = yield* dnOf(user)
    const locking = lockingOn(yield* currentServer)
    yield* typeof locking === "string" ? Effect.fail(notEnforced(dn, locking)) : locking[verb](dn)
  })

/** Disables an account. If it succeeds the user cannot bind with a password, and where the server would let them it fails. */
export const disable = (user: Target): Effect.Effect<void, AccountError, LdapExpress> => inServersWay("disable", user)

/** Enables an account that was disabled. */
export const enable = (user: Target): Effect.Effect<void, AccountError, LdapExpress> => inServersWay("enable", user)

/** Lifts the lockout that wrong passwords have caused, if there is one. A disabled account stays disabled. */
export const unlock = (user: Target): Effect.Effect<void, AccountError, LdapExpress> => inServersWay("unlock", user)
