// Keeps a watch from reporting the past when it fails over to a replica that lacks changes which it has seen.
import * as Effect from "effect/Effect"
import { search } from "../client/operations/search.js"
import { Unavailable } from "../errors/results.js"
import * as Entry from "../model/Entry.js"
import type { WatchError } from "../services/watch.js"
import type { Differences, WatchConnection } from "./connection.js"
import { type DirSyncSearch, isTombstone, type Page } from "./dirSyncSearch.js"
import type { Identified } from "./reader.js"
import { invocationIdOf, lacksCsns, lacksUsns } from "./serverCookie.js"
import { sameName, type WatchState } from "./state.js"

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

/**
 * A domain controller that is behind. The one before it may be away for long, so the watch goes on with the writes
 * that this one reports. It keeps the old cookie as its place, so that a later run finds the lag again.
 */
export class Lag {
  /** The entries that differed on arrival, and still do. For each, either server may have the newer state. */
  private withheld: ReadonlySet<string> | undefined
  /** Which page of the answer to the other server's cookie comes next, if any. */
  private firstAnswer: "start" | "rest" | undefined = "start"

  constructor(
    readonly invocationId: string | undefined,
    /** Where to poll from. */
    public cookie: Uint8Array | undefined
  ) {}

  withholds(id: string): boolean {
    return this.withheld?.has(id) === true
  }

  advance({ cookie, more }: Page): void {
    this.cookie = cookie
    this.firstAnswer = this.firstAnswer && more ? "rest" : undefined
  }

  /**
   * What a page tells that is not the past. Given another's cookie, a domain controller may send entries again, even
   * all of them. Those come with their `name`, as do new and renamed entries, and others that were written to do not.
   */
  newWrites({ touched, more }: Page, state: WatchState): ReadonlyArray<Identified> {
    const isNamed = ({ entry }: Identified): boolean => Entry.has(entry, "name")
    const named = new Set(touched.filter(isNamed).map(({ id }) => id))
    const mayBeAll =
      this.firstAnswer === "rest" ||
      (this.firstAnswer === "start" &&
        (more || [...state.entries.keys()].every((id) => named.has(id) || this.withholds(id))))
    return touched.filter(({ id, entry }) => {
      if (!this.withholds(id) || isTombstone(entry)) return true
      const reported = state.entries.get(id)
      if (named.has(id)) return reported ? this.firstAnswer === undefined : !mayBeAll
      // It can take a write to an entry whose rename or delete it has yet to hear of.
      return reported !== undefined && sameName(reported.dn, entry.dn)
    })
  }

  /** Takes those entries out of the differences. */
  withhold(differences: Differences): void {
    this.withheld = new Set([...(this.withheld ?? differences.keys())].filter((id) => differences.has(id)))
    for (const id of this.withheld) differences.delete(id)
  }
}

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
