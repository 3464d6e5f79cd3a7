import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { NoSuchObject } from "../errors/results.js"
import { InvalidCookie, WatchUnsupported } from "../errors/watch.js"
import * as Dn from "../model/Dn.js"
import { Oid } from "../model/oids.js"
import type { WatchError } from "../services/watch.js"
import { rootDse } from "../client/operations/about.js"
import { onLiveClock } from "../client/liveClock.js"
import { pinnedRoute, type Route } from "../client/operations/route.js"
import { followContentSync } from "./contentSync.js"
import { followDirSync } from "./dirSync.js"
import type { Plan } from "./plan.js"
import { Reader } from "./reader.js"
import { type Ending, type Progress, Round } from "./round.js"

/** How far one connection got. */
interface Reach {
  isBound: boolean
  round?: Round
}

const runRound = (
  from: Route,
  plan: Plan,
  progress: Progress,
  reach: Reach
): Effect.Effect<Ending, WatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const { base } = plan.search
    // A round must stay on one server, and trying again is left to `follow`.
    const route = yield* pinnedRoute(from)
    const { supports, namingContexts } = yield* rootDse(route)
    reach.isBound = true
    const protocol = supports(Oid.syncRequest) ? "rfc4533" : supports(Oid.dirSync) ? "dirsync" : undefined
    if (protocol === undefined) {
      const advice = "switch on OpenLDAP's syncprov overlay, or the Content Synchronization plug-in of 389 DS"
      return yield* new WatchUnsupported({ base, reason: `the server offers neither RFC 4533 nor DirSync; ${advice}` })
    }

    const reader = new Reader(route, plan.search, protocol)
    const first = yield* reader.base
    const origin = (progress.ledger.origin ??= { protocol, baseId: first.id })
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

    const round = (reach.round = new Round(plan, reader, progress, Effect.flatMap(reader.base, check)))
    return yield* protocol === "rfc4533" ? followContentSync(round) : followDirSync(round, first.dn, namingContexts)
  })

/** A refused bind is a ConnectionFailed that is not transient. Once bound, that error only says the line has gone. */
const mayPass = (error: WatchError, { isBound }: Reach): boolean =>
  "transient" in error
    ? error.transient || isBound
    : ["ConnectionLost", "OperationTimeout", "Busy", "Unavailable", "SyncRefreshRequired"].includes(error._tag)

/** Runs round after round, each on a new connection, until a failure that will not pass. */
export const follow = (route: Route, plan: Plan, progress: Progress): Effect.Effect<never, WatchError> =>
  Effect.gen(function* () {
    const retries = yield* Schedule.driver(plan.retry)
    for (;;) {
      const reach: Reach = { isBound: false }
      const outcome = yield* Effect.either(Effect.scoped(runRound(route, plan, progress, reach)))
      if (reach.round?.isCaughtUp) yield* retries.reset
      if (Either.isLeft(outcome)) {
        const error = outcome.left
        if (!mayPass(error, reach)) return yield* error
        yield* Effect.logWarning(`A watch was cut off. ${error.message}`)
        yield* Effect.orElseFail(onLiveClock(retries.next(error)), () => error)
      } else if (outcome.right === "refused") {
        progress.ledger.token = undefined
        progress.reloadReason = "demanded"
      }
    }
  })
