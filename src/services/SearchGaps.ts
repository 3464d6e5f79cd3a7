// A Stream of entries cannot say what its search left out, so a consumer that must know provides this service.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"

/** What a search that ended well did not give: a part on another server, or the entries past the caller's limit. */
export type Gap = { readonly reference: ReadonlyArray<string> } | "sizeLimit"

export class SearchGaps extends Context.Tag("effect-ldap/SearchGaps")<SearchGaps, (gap: Gap) => void>() {}

export const noteGap = (gap: Gap): Effect.Effect<void> =>
  Effect.map(Effect.serviceOption(SearchGaps), (listener) => Option.getOrUndefined(listener)?.(gap))
