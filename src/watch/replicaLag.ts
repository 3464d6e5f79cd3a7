// Keeps a watch from reporting the past when it fails over to a replica that lacks changes which it has seen.
import * as Effect from "effect/Effect"
import { search } from "../client/operations/search.js"
import { Unavailable } from "../errors/results.js"
import type { WatchError } from "../services/watch.js"
import type { WatchConnection } from "./connection.js"
import type { DirSyncSearch } from "./dirSyncSearch.js"
import { Lag } from "./lag.js"
import { invocationIdOf, lacksCsns, lacksUsns } from "./serverCookie.js"

const longestWait = 10 * 60_000
const isBehind = "the server is behind the one that was watched before"

/** Fails in a way that is retried, until it has waited so long that the changes must be lost. */
const waitForReplica = ({ progress, options }: WatchConnection): Effect.Effect<void, Unavailable> =>
  Effect.suspend(() =>
    Date.now() - (progress.waitingSince ??= Date.now()) < longestWait
      ? Effect.fail(new Unavailable({ operation: "search", dn: options.search.base }, isBehind))
      : Effect.logWarning(`A watch waits no longer: ${isBehind}, and the changes that it lacks count as undone.`)
  )

/** RFC 6171. OpenLDAP refuses a search with it if its data is replicated from another server. */
const dontUseCopy = { oid: "1.3.6.1.1.22", critical: true, value: undefined }

/** Waits for an OpenLDAP replica that is behind. `cookie` is the server's for this moment. */
export const checkOpenLdapLag = (
  connection: WatchConnection,
  cookie: Uint8Array | undefined
): Effect.Effect<void, WatchError> =>
  Effect.gen(function* () {
    const { state, reader, progress } = connection
    if (lacksCsns(cookie, state.newestCookie)) {
      const query = { base: reader.search.base, scope: "base", attributes: [], controls: [dontUseCopy] } as const
      const isReplica = yield* Effect.as(search(reader.route, query), false).pipe(
        Effect.catchIf(
          ({ _tag }) => _tag === "UnwillingToPerform" || _tag === "Referral" || _tag === "UnavailableCriticalExtension",
          ({ _tag }) => Effect.succeed(_tag !== "UnavailableCriticalExtension")
        )
      )
      yield* isReplica
        ? waitForReplica(connection)
        : Effect.logWarning("A watch found the server behind its cookie, as after a restore, and reports it as it is.")
    }
    progress.waitingSince = undefined
    state.newestCookie = cookie ?? state.newestCookie
  })

/** Sets or clears `progress.lag`. */
export const checkDomainControllerLag = (
  connection: WatchConnection,
  dirSync: DirSyncSearch
): Effect.Effect<void, WatchError> =>
  Effect.gen(function* () {
    const { state, progress } = connection
    const seen = state.newestCookie
    if (invocationIdOf(seen) === undefined) return
    const answer = connection.isReload ? undefined : yield* dirSync.changesUnlessRefused(state.serverCookie)
    // A cookie for this moment costs a pass over the naming context, which the same server as before is spared.
    const isAsBefore = invocationIdOf(answer?.cookie) === invocationIdOf(seen) && !lacksUsns(answer?.cookie, seen)
    const current = isAsBefore ? answer?.cookie : yield* dirSync.present
    const invocationId = invocationIdOf(current)
    if (!lacksUsns(current, seen)) {
      progress.lag = undefined
    } else if (answer === undefined || progress.uncommitted.length > 0) {
      // A reload, and a repeat of uncommitted events, both read entries that the server has not reported.
      yield* waitForReplica(connection)
      progress.lag = undefined
      state.newestCookie = current
    } else if (progress.lag?.invocationId !== invocationId) {
      progress.lag = new Lag(invocationId, state.serverCookie)
      yield* Effect.logWarning(
        `A watch goes on, but ${isBehind}. Entries in which they differ wait until it catches up.`
      )
    }
    progress.waitingSince = undefined
  })
