import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { InvalidConfig, InvalidDn } from "../../errors/input.js"
import { InvalidCredentials } from "../../errors/results.js"
import { passwordPolicy } from "../../model/controlRequests.js"
import { Oid } from "../../model/oids.js"
import { reveal, type Secret } from "../../model/secrets.js"
import * as Requests from "../../protocol/requests.js"
import type { Credentials } from "../../services/connectionOptions.js"
import type { ConnectError } from "../../services/errors.js"
import type { Acknowledgement, RequestOptions } from "../../services/requests.js"
import { bindError } from "../connect/bindResult.js"
import { checkBindName, checkCredentials } from "../connect/credentials.js"
import type { Settings } from "../settings.js"
import { connectedPool, lazyPool, single } from "../directory.js"
import type { Pool } from "../pool/pool.js"
import { raise, refuse, refuseMisspelled, validating } from "../../model/validate.js"
import { toCallOptions } from "../requestOptions.js"
import { exchange } from "../singleRequest.js"
import type { Route } from "../route.js"

const checked = validating<InvalidConfig | InvalidDn>()

/** Connections that carry nothing but binds, one at a time, so that their identity never matters. */
export const loginPool = (settings: Settings): Effect.Effect<Pool, never, Scope.Scope> =>
  lazyPool({ ...settings, pool: { ...settings.pool, maxInFlight: 1 } }, { bind: "none" })

export const checkPassword = (
  settings: Settings,
  logins: Pool,
  dn: string,
  secret: Secret,
  requestOptions: RequestOptions | undefined
): Effect.Effect<Acknowledgement, ConnectError> =>
  checked((): Effect.Effect<Acknowledgement, ConnectError> => {
    const password = reveal(secret)
    const attempt = { operation: "bind", dn } as const
    // With either one empty it would be an anonymous bind, which servers answer with success.
    if (!dn || typeof password !== "string" || password === "") return new InvalidCredentials(attempt)
    raise(checkBindName(dn))
    const given = toCallOptions(settings, requestOptions)
    const controls = [...given.controls.filter(({ oid }) => oid !== Oid.passwordPolicy), passwordPolicy]
    return exchange(
      settings,
      logins,
      { ...given, controls },
      {
        kind: "bind",
        attempt,
        request: Requests.simpleBind(dn, password),
        interpret: (result): Effect.Effect<Acknowledgement, ConnectError> =>
          bindError(result, { dn, password, allowMustChange: false }) ?? Effect.succeed({ controls: result.controls })
      }
    )
  })

export const runAs = <A, E, R>(
  route: Route,
  credentials: Credentials & { readonly toChangePassword?: boolean | undefined },
  work: (route: Route) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | ConnectError, R> =>
  checked(() => {
    refuseMisspelled(credentials, ["bindDn", "password", "sasl"])
    if (route.transaction) refuse("transaction", "it belongs to one identity; put `runAs` outside it")
    const settings = single({ ...route.settings, credentials: checkCredentials(credentials) })
    const connect = connectedPool(settings, credentials.toChangePassword ? "lenient" : "strict")
    return Effect.scopedWith((scope) =>
      Effect.flatMap(Scope.extend(connect, scope), (pool) => work({ settings, pool, hops: 0 }))
    )
  })
