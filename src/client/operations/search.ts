import * as Effect from "effect/Effect"
import type { InvalidConfig, InvalidDn, InvalidFilter } from "../../errors/input.js"
import { SizeLimitExceeded } from "../../errors/results.js"
import type { Entry } from "../../model/entryValue.js"
import type { SearchError } from "../../services/errors.js"
import type { SearchOptions, SearchResult } from "../../services/requests.js"
import { noteGap } from "../../services/SearchGaps.js"
import { afterNotifying, notify } from "../callbacks.js"
import { type Observation, observe, type Subject } from "../telemetry.js"
import type { Claim } from "../pool/connection.js"
import { validating } from "../../model/validate.js"
import type { Call } from "../requestOptions.js"
import { continuation, referred } from "../search/references.js"
import { converse } from "../binding.js"
import { type Query, toQuery } from "../search/query.js"
import { completeRanges } from "../search/ranges.js"
import { followable, followingReferrals, referredRoute } from "../referrals.js"
import { retrying } from "./retry.js"
import type { Route } from "../route.js"
import { Scan } from "../search/searchRequest.js"

export const checkedSearch = validating<InvalidConfig | InvalidDn | InvalidFilter>()

export const subjectOf = ({ fields }: Query): Subject => ({
  operation: "search",
  dn: fields.base,
  filter: fields.filter
})

/** A scan that has ended: well, or at the server's size limit. */
const scanToEnd = (
  { settings, pool }: Route,
  query: Query,
  observation: Observation,
  lease: Claim["lease"]
): Effect.Effect<Scan, SearchError> => {
  const call: Call = { pool, options: query.options, observation, since: performance.now() }
  const once = converse<Scan, SearchError>(call, (resume) => {
    const scan: Scan = new Scan(call, query, lease, false, () =>
      resume(
        scan.failure && scan.failure._tag !== "SizeLimitExceeded" ? Effect.fail(scan.failure) : Effect.succeed(scan)
      )
    )
    return scan
  })
  return retrying(settings, call, once)
}

/**
 * Most searches are small, and must not queue for a connection's paging state. One that finds it taken goes unpaged,
 * and waits its turn only if that runs into the server's limit.
 */
const wholeScan = (route: Route, query: Query, observation: Observation): Effect.Effect<Scan, SearchError> =>
  Effect.flatMap(scanToEnd(route, query, observation, query.lease), (scan) =>
    scan.failure && scan.wentUnpaged ? scanToEnd(route, query, observation, "required") : Effect.succeed(scan)
  )

/** The entries that a scan has ready, with their ranged attributes whole. */
export const takeEntries = (
  route: Route,
  query: Query,
  observation: Observation,
  scan: Scan
): Effect.Effect<ReadonlyArray<Entry>, SearchError> =>
  completeRanges(scan.take(), query, scan.server, (slice) =>
    Effect.flatMap(scanToEnd(route, slice, observation, slice.lease), (part) =>
      part.failure ? Effect.fail(part.failure) : Effect.succeed(part.take())
    )
  )

const withReferences = (
  route: Route,
  query: Query,
  own: SearchResult,
  references: ReadonlyArray<ReadonlyArray<string>>
): Effect.Effect<SearchResult, SearchError> =>
  Effect.reduce(references, own, (sofar, urls) => {
    const targets = followable(route, urls)
    const next = targets.length > 0 ? continuation(route, query, targets[0], sofar.entries.length) : undefined
    if (next === undefined) {
      const told = Effect.zipRight(noteGap({ reference: urls }), notify(query.onReference, urls))
      return Effect.as(told, { ...sofar, references: [...sofar.references, ...urls] })
    }
    return referredRoute(route, targets).pipe(
      Effect.flatMap((there) => runQuery(there, next)),
      Effect.scoped,
      Effect.mapBoth({
        onFailure: (error) =>
          error._tag === "SizeLimitExceeded" ? withEntries(error, [...sofar.entries, ...error.entries]) : error,
        onSuccess: (more) => ({
          entries: [...sofar.entries, ...more.entries],
          references: [...sofar.references, ...more.references],
          controls: sofar.controls,
          truncated: sofar.truncated || more.truncated
        })
      })
    )
  })

const withEntries = (error: SizeLimitExceeded<Entry>, entries: ReadonlyArray<Entry>): SizeLimitExceeded<Entry> =>
  new SizeLimitExceeded({ ...error, entries })

const searchOne = (route: Route, query: Query): Effect.Effect<SearchResult, SearchError> =>
  observe(route.settings, subjectOf(query), (observation) =>
    Effect.flatMap(wholeScan(route, query, observation), (scan) =>
      Effect.flatMap(takeEntries(route, query, observation, scan), (entries) => {
        const { controls, truncated, failure, references } = scan
        const own: SearchResult = { entries, references: [], controls, truncated }
        const whole =
          references.length === 0
            ? Effect.succeed(own)
            : Effect.suspend(() => withReferences(route, query, own, references))
        const cutShort = failure?._tag === "SizeLimitExceeded" && Effect.fail(withEntries(failure, entries))
        return afterNotifying(query.options.onControls, controls, cutShort || whole)
      })
    )
  )

const runQuery = (route: Route, query: Query): Effect.Effect<SearchResult, SearchError> =>
  followingReferrals(route, (there, target) => searchOne(there, target ? referred(there, query, target) : query))

export const search = (route: Route, options: SearchOptions): Effect.Effect<SearchResult, SearchError> =>
  checkedSearch(() => runQuery(route, toQuery(route.settings, options)))
