import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { InvalidConfig, InvalidDn } from "../errors/input.js"
import * as Change from "../model/Change.js"
import type { ConnectionOptions } from "../services/connectionOptions.js"
import type { ConnectError, SendError } from "../services/errors.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import { type Settings, toSettings } from "../client/settings.js"
import { connectedPool } from "../client/directory.js"
import { makeSchemaReader } from "../client/operations/schema.js"
import { requireEntry, validating } from "../model/validate.js"
import { watch } from "../watch/watch.js"
import { rootDse, server } from "../client/operations/rootDse.js"
import { compare } from "../client/operations/compare.js"
import { extended, modifyPassword, whoAmI } from "../client/operations/extended.js"
import { checkPassword, loginPool, runAs } from "../client/operations/runAs.js"
import type { Route } from "../client/route.js"
import { search } from "../client/operations/search.js"
import { searchPage } from "../client/operations/searchPage.js"
import { searchStream } from "../client/operations/searchStream.js"
import { transaction } from "../client/operations/transaction.js"
import { write } from "../client/operations/write.js"

const warnOfUnusedTls = ({ tls, caPath, startTls, endpoints }: Settings): Effect.Effect<void> =>
  (tls ?? caPath) !== undefined && !startTls && endpoints.every(({ scheme }) => scheme === "ldap")
    ? Effect.logWarning(
        "TLS options were given, but the connection is not encrypted: use ldaps:// or `startTls: true`."
      )
    : Effect.void

export const makeConnection = (
  options: ConnectionOptions
): Effect.Effect<LdapConnectionService, ConnectError, Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* validating<InvalidConfig | InvalidDn>()(() => Effect.succeed(toSettings(options)))
    yield* warnOfUnusedTls(settings)
    const pool = yield* connectedPool(settings, "lenient")
    const logins = yield* loginPool(settings)

    // The route is the fiber's, not the service's, so `runAs` and `transaction` also hold for a service already in hand.
    const current = FiberRef.unsafeMake<Route>({ settings, pool, hops: 0 }, { join: (parent) => parent })
    const routed = <A, E, R>(operation: (route: Route) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
      Effect.withFiberRuntime((fiber) => operation(fiber.getFiberRef(current)))
    const routedStream = <A, E>(stream: (route: Route) => Stream.Stream<A, E>): Stream.Stream<A, E> =>
      Stream.unwrap(Effect.map(FiberRef.get(current), stream))

    // These open connections of their own, so the closed pool would not stop them.
    const whileOpen = <A, E, R>(
      operation: (route: Route) => Effect.Effect<A, E, R>
    ): Effect.Effect<A, E | SendError, R> =>
      routed((route): Effect.Effect<A, E | SendError, R> => route.pool.closedWith ?? operation(route))

    const service: LdapConnectionService = {
      search: (options) => routed((route) => search(route, options)),
      searchStream: (options) => routedStream((route) => searchStream(route, options)),
      searchPage: (options) => routed((route) => searchPage(route, options)),
      watch: (options) => Stream.unwrap(whileOpen((route) => Effect.succeed(watch(route, options)))),
      add: (entry, options) => routed((route) => write(route, () => Change.add(requireEntry(entry)), options)),
      modify: (dn, steps, options) => routed((route) => write(route, () => Change.modify(dn, steps), options)),
      delete: (dn, options) => routed((route) => write(route, () => Change.delete(dn), options)),
      modifyDn: (dn, newRdn, options) =>
        routed((route) =>
          write(
            route,
            () => Change.modifyDn(dn, newRdn, { deleteOldRdn: options?.deleteOldRdn, newParent: options?.newParent }),
            options
          )
        ),
      compare: (dn, attribute, value, options) => routed((route) => compare(route, dn, attribute, value, options)),
      extended: (oid, value, options) => routed((route) => extended(route, { oid, value }, options)),
      whoAmI: routed(whoAmI),
      modifyPassword: (change, options) => routed((route) => modifyPassword(route, change, options)),
      rootDse: routed(rootDse),
      ...makeSchemaReader((options) => service.search(options)),
      server: routed(server),
      checkPassword: (dn, password, options) => checkPassword(settings, logins, dn, password, options),
      runAs: (credentials, work) =>
        whileOpen((route) => runAs(route, credentials, (as) => Effect.locally(work, current, as))),
      transaction: (work) =>
        whileOpen((route) => transaction(route, (inside) => Effect.locally(work, current, inside))),
      inTransaction: routed((route) => Effect.succeed(route.transaction !== undefined))
    }
    return service
  })
