import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Entry } from "../../model/entryValue.js"
import type { LdapUrl } from "../../protocol/url.js"
import type { SearchError } from "../../services/errors.js"
import type { SearchOptions } from "../../services/requests.js"
import { noteGap } from "../../services/SearchGaps.js"
import { notify } from "../callbacks.js"
import { observeScope } from "../telemetry.js"
import type { Call } from "../requestOptions.js"
import { continuation, referred } from "../search/references.js"
import { cancelOnSignal } from "../binding.js"
import { type Query, toQuery } from "../search/query.js"
import { followable, referredRoute, targetsOf } from "../referrals.js"
import { retrying } from "./retry.js"
import type { Route } from "../route.js"
import { Scan } from "../search/searchRequest.js"
import { checkedSearch, subjectOf, takeEntries } from "./search.js"

type Entries = Stream.Stream<Entry, SearchError>

/** What is left to do when one server's entries have been emitted. */
interface Tally {
  found: number
  references: ReadonlyArray<ReadonlyArray<string>>
}

const streamOne = (route: Route, query: Query, tally: Tally): Entries =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const { options } = query
      let scan: Scan | undefined
      let wake: (() => void) | undefined
      const observation = yield* observeScope(route.settings, subjectOf(query), () => scan?.failure)
      const call: Call = { pool: route.pool, options, observation, since: observation.startedAt }
      yield* Effect.addFinalizer(() => Effect.sync(() => scan?.stop()))

      /** Waits for entries or the end. A failure comes only after the entries that arrived before it. */
      const ready = (current: Scan): Effect.Effect<Scan, SearchError> =>
        Effect.async((resume) => {
          wake = () =>
            resume(current.hasEntries || !current.failure ? Effect.succeed(current) : Effect.fail(current.failure))
          if (current.hasEntries || current.isOver) wake()
        })

      const start = Effect.suspend(() => {
        scan = new Scan(call, query, query.fields.scope === "base" ? "none" : "required", true, () => wake?.())
        scan.start()
        return ready(scan)
      })

      if (options.cancelWhen) yield* Effect.forkScoped(cancelOnSignal(options.cancelWhen, () => scan?.cancel()))

      const pull = Effect.gen(function* () {
        // Until its first entry a search can start again with nobody misled. After that it never does.
        const current = yield* scan ? ready(scan) : retrying(route.settings, call, start)
        if (current.hasEntries) return yield* takeEntries(route, query, observation, current)
        tally.references = current.references
        if (current.truncated) yield* noteGap("sizeLimit")
        yield* notify(options.onControls, current.controls)
        return []
      })

      return Stream.repeatEffectChunkOption(
        Effect.matchEffect(pull, {
          onFailure: (error) => Effect.fail(Option.some(error)),
          onSuccess: (entries) => {
            tally.found += entries.length
            return entries.length > 0 ? Effect.succeed(Chunk.unsafeFromArray(entries)) : Effect.fail(Option.none())
          }
        })
      )
    })
  )

const streamThere = (route: Route, targets: ReadonlyArray<LdapUrl>, query: Query, tally: Tally): Entries =>
  Stream.unwrapScoped(Effect.map(referredRoute(route, targets), (there) => streamQuery(there, query, tally)))

const streamReference = (
  route: Route,
  query: Query,
  urls: ReadonlyArray<string>,
  found: number,
  tally: Tally
): Entries => {
  const targets = followable(route, urls)
  const next = targets.length > 0 ? continuation(route, query, targets[0], found) : undefined
  if (next) return streamThere(route, targets, next, tally)
  return Stream.execute(Effect.zipRight(noteGap({ reference: urls }), notify(query.onReference, urls)))
}

const streamQuery = (route: Route, query: Query, tally: Tally): Entries => {
  const foundBefore = tally.found
  const own = Stream.catchAll(streamOne(route, query, tally), (error) => {
    const targets = targetsOf(route, error)
    return targets.length > 0
      ? streamThere(route, targets, referred(route, query, targets[0]), tally)
      : Stream.fail(error)
  })
  const references = Stream.suspend(() => {
    const pending = tally.references
    tally.references = []
    return Stream.fromIterable(pending)
  })
  return Stream.concat(
    own,
    Stream.flatMap(references, (urls) => streamReference(route, query, urls, tally.found - foundBefore, tally))
  )
}

export const searchStream = (route: Route, options: SearchOptions): Entries =>
  Stream.unwrap(
    checkedSearch(() =>
      Effect.succeed(streamQuery(route, toQuery(route.settings, options), { found: 0, references: [] }))
    )
  )
