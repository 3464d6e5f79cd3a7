import { resultTable } from "../../errors/resultTable.js"
import * as Filter from "../../model/Filter.js"
import { Oid } from "../../model/oids.js"
import type { Result } from "../../protocol/replies.js"

// What to ask for instead, when the first request of a search gives no entries. Undefined if the answer stands.

/** 0 is no paging. */
export const fallbackPageSize = (size: number, { code, diagnostic, controls }: Result): number | undefined => {
  if (size === 0) return undefined
  // Under a base that is missing, 389 DS answers a paged search with success, no entries and no paging control.
  if (code === 0) return controls.some(({ oid }) => oid === Oid.paging) ? undefined : 0
  if (code === resultTable.UnavailableCriticalExtension.code) return 0
  const refused = code === resultTable.AdminLimitExceeded.code || code === resultTable.UnwillingToPerform.code
  if (!refused || !/paged|paging/i.test(diagnostic)) return undefined
  return /size/i.test(diagnostic) ? Math.floor(size / 2) : 0
}

const withoutApprox = (filter: Filter.Filter): Filter.Filter => {
  if (filter._tag === "Approx") return Filter.equal(filter.attribute, filter.value)
  if (filter._tag === "Not") return Filter.not(withoutApprox(filter.filter))
  if (!("filters" in filter)) return filter
  return Filter[filter._tag === "And" ? "and" : "or"](...filter.filters.map(withoutApprox))
}

/** Samba fails on `~=`. A server that lacks it should read it as `=` (RFC 4511, 4.5.1.7.6), as Windows does. */
export const fallbackFilter = (filter: Filter.Filter, { code, diagnostic }: Result): Filter.Filter | undefined => {
  if (code !== resultTable.OperationsError.code || !diagnostic.startsWith("00002020")) return undefined
  const exact = withoutApprox(filter)
  return Filter.format(exact) === Filter.format(filter) ? undefined : exact
}
