// Connects a watch, picks its protocol, and connects again after a failure that may pass.
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { NoSuchObject } from "../errors/results.js"
import { InvalidCookie, WatchUnsupported } from "../errors/watch.js"
import * as Dn from "../model/Dn.js"
import { Oid } from "../model/oids.js"
import type { WatchError } from "../services/watch.js"
import { rootDse } from "../client/operations/rootDse.js"
import { onLiveClock } from "../client/liveClock.js"
import { pinnedRoute, type Route } from "../client/route.js"
import { watchByContentSync } from "./contentSync.js"
import { watchByDirSync } from "./dirSync.js"
import type { CheckedOptions } from "./options.js"
import { Reader } from "./reader.js"
import { type Ending, type Progress, WatchConnection } from "./connection.js"

/** How far one connection got. */
interface Attempt {
  isBound: boolean
  connection?: WatchConnection
}

const connectAndWatch = (
  from: Route,
  options: CheckedOptions,
  progress: Progress,
  attempt: Attempt
): Effect.Effect<Ending, WatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const { base } = options.search
    // All requests must go to one server, and trying again is left to `keepWatching`.
    const route = yield* pinnedRoute(from)
    const { supports, namingContexts } = yield* rootDse(route)
    attempt.isBound = true
    const protocol = supports(Oid.syncRequest) ? "rfc4533" : supports(Oid.dirSync) ? "dirsync" : undefined
    if (protocol === undefined) {
      const advice = "switch on OpenLDAP's syncprov overlay, or the Content Synchronization plug-in of 389 DS"
      return yield* new WatchUnsupported({ base, reason: `the server offers neither RFC 4533 nor DirSync; ${advice}` })
    }

    const reader = new Reader(route, options.search, protocol)
    const first = yield* reader.base
    const origin = (progress.state.origin ??= { protocol, baseId: first.id })
    const check = ({ id, dn }: typeof first): Effect.Effect<void, WatchError> => {
      if (origin.protocol !== protocol || origin.baseId !== id) {
        const reason = "the base is not the entry that was watched: this is another directory, or it was created anew"
        return Effect.fail(new InvalidCookie({ base, reason }))
      }
      // Only a base that is given by its GUID is still found after a move.
      return Dn.equals(dn, first.dn)
        ? Effect.void
        : Effect.fail(new NoSuchObject({ operation: "search", dn: first.dn }))
    }
    yield* check(first)

    const connection = (attempt.connection = new WatchConnection(
      options,
      reader,
      progress,
      Effect.flatMap(reader.base, check)
    ))
    return yield* protocol === "rfc4533"
      ? watchByContentSync(connection)
      : watchByDirSync(connection, first.dn, namingContexts)
  })

/** A refused bind is a ConnectionFailed that is not transient. Once bound, that error only says the line has gone. */
const mayPass = (error: WatchError, { isBound }: Attempt): boolean =>
  "transient" in error
    ? error.transient || isBound
    : ["ConnectionLost", "OperationTimeout", "Busy", "Unavailable", "SyncRefreshRequired"].includes(error._tag)

/** Watches on one connection after another, until a failure that will not pass. */
export const keepWatching = (
  route: Route,
  options: CheckedOptions,
  progress: Progress
): Effect.Effect<never, WatchError> =>
  Effect.gen(function* () {
    const retries = yield* Schedule.driver(options.retry)
    for (;;) {
      const attempt: Attempt = { isBound: false }
      const outcome = yield* Effect.either(Effect.scoped(connectAndWatch(route, options, progress, attempt)))
      if (attempt.connection?.isCaughtUp) yield* retries.reset
      if (Either.isLeft(outcome)) {
        const error = outcome.left
        if (!mayPass(error, attempt)) return yield* error
        yield* Effect.logWarning(`A watch was cut off. ${error.message}`)
        yield* Effect.orElseFail(onLiveClock(retries.next(error)), () => error)
      } else if (outcome.right === "refused") {
        progress.state.serverCookie = undefined
        progress.reloadReason = "demanded"
      }
    }
  })
