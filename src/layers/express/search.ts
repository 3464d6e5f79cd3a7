import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InvalidConfig } from "../../errors/input.js"
import { TooManyResults } from "../../errors/tooManyResults.js"
import type { Entry } from "../../model/Entry.js"
import type { SearchError } from "../../services/errors.js"
import type { ExpressConfigService } from "../../services/ExpressConfig.js"
import type { LdapConnectionService } from "../../services/LdapConnection.js"
import type { ExpressSearchOptions, LdapExpressService } from "../../services/LdapExpress.js"
import { refuse, validating } from "../validate.js"
import { sortByOf, toOptions, withDefaults } from "./defaults.js"
import { sortEntries } from "./sort.js"

export type Searches = Pick<
  LdapExpressService,
  "simpleSearch" | "search" | "searchStream" | "searchPage" | "findOne" | "get"
>

const checked = validating<InvalidConfig>()

export const makeSearches = (connection: LdapConnectionService, config: ExpressConfigService): Searches => {
  /** Samba fails on `~=`, which Windows reads as `=`. A query is then tried again as Windows would take it. */
  const exactInstead = (options: ExpressSearchOptions, error: SearchError): ExpressSearchOptions | undefined => {
    const approximate =
      options.filter === undefined &&
      options.query !== undefined &&
      (options.searchMatch ?? config.searchMatch) === "approx"
    const unsupported = error._tag === "OperationsError" && error.diagnostic.startsWith("00002020")
    return approximate && unsupported ? { ...options, searchMatch: "exact" } : undefined
  }

  const searching = <A>(
    options: ExpressSearchOptions,
    run: (options: ExpressSearchOptions) => Effect.Effect<A, SearchError>
  ): Effect.Effect<A, SearchError> =>
    Effect.catchAll(run(options), (error) => {
      const exact = exactInstead(options, error)
      return exact ? run(exact) : Effect.fail(error)
    })

  const sorted = (given: ExpressSearchOptions): Effect.Effect<ReadonlyArray<Entry>, SearchError> => {
    const sortBy = sortByOf(config, given)
    const found = searching(given, (options) => connection.search(withDefaults(config, options, sortBy)))
    return Effect.map(found, ({ entries }) => sortEntries(entries, sortBy))
  }

  const streamed = (options: ExpressSearchOptions): Stream.Stream<Entry, SearchError> =>
    Stream.catchAll(connection.searchStream(withDefaults(config, options)), (error) => {
      const exact = exactInstead(options, error)
      return exact ? streamed(exact) : Stream.fail(error)
    })

  return {
    // With no text it would be a search for everything.
    simpleSearch: (text, options) =>
      checked(() =>
        sorted({ ...options, filter: undefined, query: text ?? refuse("query", "expected the text to look for") })
      ),

    search: (given) => checked(() => sorted(toOptions(given))),

    searchStream: (given) =>
      Stream.unwrap(
        checked(() => {
          const options = toOptions(given)
          const isSorted = sortByOf(config, options).length > 0
          return Effect.succeed(isSorted ? Stream.fromIterableEffect(sorted(options)) : streamed(options))
        })
      ),

    searchPage: ({ sortBy, page, pageSize, ...given }) =>
      checked(() =>
        searching(given, (options) =>
          connection.searchPage({ ...withDefaults(config, options), sortBy, page, pageSize })
        )
      ),

    findOne: (given) =>
      checked(() => {
        const asked = { ...toOptions(given), sizeLimit: 2, pageSize: 0 }
        const found = searching(asked, (options) => connection.search(withDefaults(config, options)))
        return Effect.flatMap(found, ({ entries }) =>
          entries.length > 1
            ? new TooManyResults({ base: asked.base ?? config.base, dns: entries.map(({ dn }) => dn) })
            : Effect.succeed(Option.fromNullable(entries[0]))
        )
      }),

    get: (dn, options) =>
      checked(() => connection.search({ ...withDefaults(config, { ...options, scope: "base" }), base: dn })).pipe(
        Effect.map(({ entries }) => Option.fromNullable(entries[0])),
        Effect.catchTag("NoSuchObject", () => Effect.succeedNone)
      )
  }
}
