import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InvalidConfig } from "../errors/input.js"
import { TooManyResults } from "../errors/tooManyResults.js"
import type { Entry } from "../model/Entry.js"
import type { SearchError } from "../services/errors.js"
import type { ExpressConfigService } from "../services/ExpressConfig.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { ExpressSearchOptions, LdapExpressService } from "../services/LdapExpress.js"
import { validating } from "../model/validate.js"
import { queryFilter, sortByOf, toOptions, withDefaults } from "./defaults.js"
import { sortEntries } from "./sort.js"

export type Searches = Pick<
  LdapExpressService,
  "simpleSearch" | "search" | "searchStream" | "searchPage" | "findOne" | "get"
>

const checked = validating<InvalidConfig>()

export const makeSearches = (connection: LdapConnectionService, config: ExpressConfigService): Searches => {
  const sorted = (options: ExpressSearchOptions): Effect.Effect<ReadonlyArray<Entry>, SearchError> => {
    const sortBy = sortByOf(config, options)
    return Effect.map(connection.search(withDefaults(config, options, sortBy)), ({ entries }) =>
      sortEntries(entries, sortBy)
    )
  }

  return {
    simpleSearch: (text, options = {}) =>
      checked(() => sorted({ ...options, filter: queryFilter(config, options, text) })),

    search: (given) => checked(() => sorted(toOptions(given))),

    searchStream: (given) =>
      Stream.unwrap(
        checked(() => {
          const options = toOptions(given)
          return Effect.succeed(
            sortByOf(config, options).length > 0
              ? Stream.fromIterableEffect(sorted(options))
              : connection.searchStream(withDefaults(config, options))
          )
        })
      ),

    searchPage: ({ sortBy, page, pageSize, ...options }) =>
      checked(() => connection.searchPage({ ...withDefaults(config, options), sortBy, page, pageSize })),

    findOne: (given) =>
      checked(() => {
        const options = withDefaults(config, { ...toOptions(given), sizeLimit: 2, pageSize: 0 })
        return Effect.flatMap(connection.search(options), ({ entries }) =>
          entries.length > 1
            ? new TooManyResults({ base: options.base, dns: entries.map(({ dn }) => dn) })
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
