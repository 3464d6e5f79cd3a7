import { Effect, type Stream } from "effect"
import type { Entry, LdapExpressService, RefusalReason, SearchError } from "effect-ldap"
import { expectTypeOf } from "vitest"

declare const ldap: LdapExpressService
declare const entry: Entry.Entry

type Tags<T> = T extends Effect.Effect<unknown, infer E extends { _tag: string }> ? E["_tag"] : never
type Has<T, Tag> = Tag extends Tags<T> ? true : false

const search = ldap.search()
export const add = ldap.connection.add(entry)

// An operation's errors are only its own.
expectTypeOf<
  Has<typeof search, "NoSuchObject" | "SizeLimitExceeded" | "InvalidFilter" | "UnexpectedResult">
>().toEqualTypeOf<true>()
expectTypeOf<
  Has<typeof search, "EntryAlreadyExists" | "OutcomeUnknown" | "InvalidCredentials" | "TooManyResults">
>().toEqualTypeOf<false>()
expectTypeOf<Has<typeof add, "EntryAlreadyExists" | "OutcomeUnknown">>().toEqualTypeOf<true>()
expectTypeOf<
  Has<typeof add, "SizeLimitExceeded" | "NotAllowedOnNonLeaf" | "InvalidFilter" | "ConnectionLost">
>().toEqualTypeOf<false>()
expectTypeOf<Has<ReturnType<typeof ldap.get>, "NoSuchObject">>().toEqualTypeOf<false>()
expectTypeOf(ldap.searchStream()).toEqualTypeOf<Stream.Stream<Entry.Entry, SearchError>>()

// @ts-expect-error -- a search cannot give it
Effect.catchTag(search, "EntryAlreadyExists", () => Effect.void)

// catchTag narrows the error, and takes it out of the type.
export const partial = Effect.catchTag(search, "SizeLimitExceeded", ({ entries }) => Effect.succeed(entries))
expectTypeOf<Effect.Effect.Success<typeof partial>>().toEqualTypeOf<ReadonlyArray<Entry.Entry>>()
expectTypeOf<Has<typeof partial, "SizeLimitExceeded">>().toEqualTypeOf<false>()
Effect.catchTag(ldap.authenticate("ann", "pw"), "InvalidCredentials", ({ reason }) => {
  expectTypeOf(reason).toEqualTypeOf<RefusalReason>()
  return Effect.void
})

// A batch does not fail, and its failures keep the item's type and the verb's errors.
export const deleted = ldap.deleteMany(["cn=a"])
type Failure = Effect.Effect.Success<typeof deleted>["failures"][number]
expectTypeOf<Effect.Effect.Error<typeof deleted>>().toBeNever()
expectTypeOf<Failure["item"]>().toExtend<string>()
expectTypeOf<Extract<Failure["error"]["_tag"], "NotAttempted" | "EntryAlreadyExists">>().toEqualTypeOf<"NotAttempted">()
