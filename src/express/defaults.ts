import { nameKey } from "../model/attribute.js"
import * as Filter from "../model/Filter.js"
import type { ExpressConfigService } from "../services/ExpressConfig.js"
import type { ExpressSearchOptions } from "../services/LdapExpress.js"
import type { SearchOptions } from "../services/requests.js"
import { attributeNames, attributeSelectors, oneOf, refuse, refuseMisspelled } from "../model/validate.js"
import { searchMatches, searchOperators } from "./config.js"

// These throw InvalidConfig.

const matchers = {
  approx: Filter.approx,
  exact: Filter.equal,
  substring: (name: string, text: string): Filter.Filter => Filter.substring(name, { any: text })
}

export const queryFilter = (
  config: ExpressConfigService,
  options: ExpressSearchOptions,
  text: string
): Filter.Filter => {
  if (typeof text !== "string") refuse("query", "expected the text to look for")
  const names = options.searchAttributes
    ? attributeNames("searchAttributes", options.searchAttributes)
    : config.searchAttributes
  if (names.length === 0) refuse("searchAttributes", "name the attributes in which to look for the text")
  const match = matchers[oneOf("searchMatch", options.searchMatch ?? config.searchMatch, searchMatches)]
  const operator = oneOf("searchOperator", options.searchOperator ?? config.searchOperator, searchOperators)
  const filters = names.map((name) => match(name, text))
  return filters.length === 1 ? filters[0] : Filter[operator](...filters)
}

const attributesFor = (
  config: ExpressConfigService,
  { attributes, extraAttributes }: ExpressSearchOptions,
  sortBy: ReadonlyArray<string>
): ReadonlyArray<string> | undefined => {
  const main = attributes ?? (config.onlyAttributes.length > 0 ? config.onlyAttributes : undefined)
  const extra = extraAttributes
    ? attributeSelectors("extraAttributes", extraAttributes)
    : attributes
      ? []
      : config.extraAttributes
  if (extra.length + sortBy.length === 0) return main
  const all = [...attributeSelectors("attributes", main ?? ["*"]), ...extra, ...sortBy].filter((name) => name !== "1.1")
  return all.filter((name, index) => all.findIndex((other) => nameKey(other) === nameKey(name)) === index)
}

export const toOptions = (given: string | ExpressSearchOptions = {}): ExpressSearchOptions => {
  if (typeof given === "string") return { query: given }
  refuseMisspelled(given, ["filter", "query", "base", "scope", "attributes", "sizeLimit"])
  // Read as options, a filter or the Either of a parsed one has none, and would find everyone.
  return "_tag" in given || "write" in given ? refuse("filter", "pass it as `{ filter }`") : given
}

export const sortByOf = (config: ExpressConfigService, { sortBy }: ExpressSearchOptions): ReadonlyArray<string> =>
  sortBy === undefined ? config.sortBy : attributeNames("sortBy", sortBy)

/** A call's options with the configured defaults filled in. The attributes to sort by are always fetched. */
export const withDefaults = (
  config: ExpressConfigService,
  options: ExpressSearchOptions,
  sortBy: ReadonlyArray<string> = []
): SearchOptions => {
  const { base = config.base, filter, query } = options
  // Not a spread: with properties after one, V8 gives each result a shape of its own, which slows all that reads it.
  return Object.assign({}, options, {
    base,
    filter: filter === undefined && query !== undefined ? queryFilter(config, options, query) : filter,
    attributes: attributesFor(config, options, sortBy)
  })
}
