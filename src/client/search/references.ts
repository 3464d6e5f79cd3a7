import * as Either from "effect/Either"
import { parseFilter } from "../../model/filter/parse.js"
import { scopes } from "../../protocol/tags.js"
import type { LdapUrl } from "../../protocol/url.js"
import type { Query } from "./query.js"
import type { Route } from "../route.js"

/** The search that a referral asks for: the same one, but for the parts that its URL gives (RFC 4511, 4.1.10). */
export const referred = ({ settings }: Route, query: Query, url: LdapUrl): Query => {
  const { base, scope, filter } = query.fields
  return {
    ...query,
    fields: {
      ...query.fields,
      base: url.dn || base,
      scope: scopes.find((name) => name === url.scope) ?? scope,
      filter:
        url.filter === "" ? filter : Either.getOrElse(parseFilter(url.filter, settings.maxFilterDepth), () => filter)
    }
  }
}

/** The search that goes on at a reference (RFC 4511, 4.5.3), or undefined once the caller has all it asked for. */
export const continuation = (route: Route, query: Query, url: LdapUrl, found: number): Query | undefined => {
  const { scope, sizeLimit } = query.fields
  if (sizeLimit > 0 && found >= sizeLimit) return undefined
  const fields = {
    ...query.fields,
    scope: scope === "one" ? ("base" as const) : ("sub" as const),
    sizeLimit: sizeLimit === 0 ? 0 : sizeLimit - found
  }
  return referred(route, { ...query, fields }, url)
}
