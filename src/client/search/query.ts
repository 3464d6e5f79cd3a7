import { checkDn } from "../../model/checks.js"
import * as Filter from "../../model/Filter.js"
import { resolveFilter } from "../../model/filter/input.js"
import { Oid } from "../../model/oids.js"
import type { SearchFields } from "../../protocol/requests.js"
import { aliasModes, scopes } from "../../protocol/tags.js"
import type { SearchOptions } from "../../services/requests.js"
import type { Settings } from "../settings.js"
import type { Claim } from "../pool/connection.js"
import { attributeSelectors, flag, integer, millis, oneOf, orRaise, raise } from "../../model/validate.js"
import { type CallOptions, toCallOptions } from "../requestOptions.js"

/** SearchOptions, checked. */
export interface Query {
  readonly fields: SearchFields
  readonly options: CallOptions
  /** 0 for no paging. */
  readonly pageSize: number
  /** Its claim to a connection's paging state, unless it is streamed. */
  readonly lease: Claim["lease"]
  readonly prefer: Claim["prefer"]
  readonly onReference: SearchOptions["onReference"]
}

/** The most that Active Directory gives in one page. */
const defaultPageSize = 1000

export const everything: Filter.Filter = Filter.present("objectClass")

/** With any of these the caller is stepping through the result itself. */
const ownPaging: ReadonlyArray<string> = [Oid.paging, Oid.virtualListView, Oid.dirSync, Oid.syncRequest]

const identifiers = new Set([
  "uid",
  "mail",
  "samaccountname",
  "userprincipalname",
  "uidnumber",
  "entryuuid",
  "objectguid",
  "objectsid"
])

/** Whether a filter asks for someone by name. Such a search is tried unpaged first, which is quicker for both sides. */
const isLookUp = (filter: Filter.Filter): boolean => {
  if (filter._tag === "And") return filter.filters.some(isLookUp)
  if (filter._tag === "Or") return filter.filters.length < defaultPageSize && filter.filters.every(isLookUp)
  return filter._tag === "Equal" && identifiers.has(filter.attribute.toLowerCase())
}

/** Throws InvalidConfig, InvalidDn or InvalidFilter. */
export const toQuery = (settings: Settings, search: SearchOptions): Query => {
  const { base, filter, attributes, timeLimit } = search
  raise(checkDn(base))
  const options = toCallOptions(settings, search)
  const scope = oneOf("scope", search.scope ?? "sub", scopes)
  const pageSize = integer("pageSize", search.pageSize ?? defaultPageSize, 0)
  const stepped = options.controls.some(({ oid }) => ownPaging.includes(oid))
  const paged = pageSize > 0 && scope !== "base" && !stepped
  const sizeLimit = integer("sizeLimit", search.sizeLimit ?? 0, 0)
  const resolved = filter === undefined ? everything : orRaise(resolveFilter(filter, settings.maxFilterDepth))
  const fitsOnePage = (sizeLimit > 0 && sizeLimit < pageSize) || isLookUp(resolved)
  const selected = attributes === undefined ? [] : attributeSelectors("attributes", attributes)
  return {
    fields: {
      base,
      scope,
      derefAliases: oneOf("derefAliases", search.derefAliases ?? "never", aliasModes),
      sizeLimit,
      timeLimitSeconds:
        timeLimit === undefined || timeLimit === 0 ? 0 : Math.ceil(millis("timeLimit", timeLimit) / 1000),
      typesOnly: flag("typesOnly", search.typesOnly),
      filter: resolved,
      // On the wire an empty list asks for all.
      attributes: attributes?.length === 0 ? ["1.1"] : selected
    },
    options,
    pageSize: paged ? pageSize : 0,
    lease: stepped || (paged && search.pageSize !== undefined) ? "required" : paged && !fitsOnePage ? "ifFree" : "none",
    prefer: search.consistent ? "writer" : undefined,
    onReference: search.onReference
  }
}
