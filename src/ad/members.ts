import { chunksOf } from "effect/Array"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { leftOf, rightOf } from "../compat/either.js"
import { quote } from "../errors/attempt.js"
import { UnwillingToPerform } from "../errors/results.js"
import * as Change from "../model/Change.js"
import * as Filter from "../model/Filter.js"
import type { BatchResult } from "../services/batch.js"
import type { ItemError, ModifyError } from "../services/errors.js"
import { LdapExpress, type Target } from "../services/LdapExpress.js"
import { primaryGroupAttributes, primaryGroupSid, read, readIfHere, sidOf, targetDn } from "./targets.js"

type MemberError = ItemError<ModifyError>

/** Like any batch it never fails: it says what happened to each member. */
type MembersBatch<A> = Effect.Effect<BatchResult<A, MemberError>, never, LdapExpress>

/** Gives the error that stands after the server has refused one member, or undefined if all is as was asked. */
type Review = (
  group: string,
  member: string,
  error: MemberError
) => Effect.Effect<MemberError | undefined, never, LdapExpress>

const membersPerWrite = 500

/** A refusal that may be about one value. Any other failure would be the same for each, or must not be sent again. */
const mayBeAboutOne = (error: MemberError): boolean =>
  "code" in error && !["InsufficientAccessRights", "Busy", "Unavailable", "Referral"].includes(error._tag)

/** Writes many members at a time, and one by one only where the server refuses the lot. */
const writeMembers = (
  group: string,
  operation: "add" | "delete",
  lots: ReadonlyArray<ReadonlyArray<string>>,
  review: Review
): Effect.Effect<ReadonlyArray<readonly [string, MemberError | undefined]>, never, LdapExpress> =>
  Effect.gen(function* () {
    const changes = lots.map((values) => Change.modify(group, [{ operation, attribute: "member", values }]))
    const { failures } = yield* (yield* LdapExpress).apply(changes)
    const outcomes = yield* Effect.forEach(failures, ({ item, error }) => {
      const lot = lots[changes.indexOf(item)]
      const cause = error as MemberError
      if (!mayBeAboutOne(cause)) return Effect.succeed(lot.map((dn) => [dn, cause] as const))
      if (lot.length > 1) return writeMembers(group, operation, chunksOf(lot, 1), review)
      return Effect.map(review(group, lot[0], cause), (standing) => [[lot[0], standing] as const])
    })
    return outcomes.flat()
  })

const changeMembers =
  (operation: "add" | "delete", review: Review) =>
  <A extends Target>(group: Target, members: Iterable<A>): MembersBatch<A> =>
    Effect.gen(function* () {
      // A lone DN is iterable too, letter by letter.
      const items =
        Symbol.iterator in Object(members) && typeof members !== "string" ? [...members] : [members as never]
      const groupDn = targetDn(group)
      const named = items.map((item: A) => ({ item, dn: Either.flatMap(groupDn, () => targetDn(item)) }))
      const dns = new Set(named.flatMap(({ dn }) => Either.getOrUndefined(dn) ?? []))
      const refused = new Map(
        Either.isRight(groupDn)
          ? yield* writeMembers(rightOf(groupDn), operation, chunksOf(dns, membersPerWrite), review)
          : []
      )
      const outcomes = named.map(({ item, dn }) => ({
        item,
        error: Either.isLeft(dn) ? leftOf(dn) : refused.get(rightOf(dn))
      }))
      return {
        successes: outcomes.flatMap(({ item, error }) => (error ? [] : [item])),
        failures: outcomes.flatMap(({ item, error }) => (error ? [{ item, error }] : []))
      }
    })

const reviewAdd: Review = (_group, _member, error) =>
  Effect.succeed(error._tag === "EntryAlreadyExists" || error._tag === "AttributeOrValueExists" ? undefined : error)

/** The answer for one who is no member is also the answer for one who cannot be removed, so this looks. */
const reviewRemoval: Review = (group, member, error) =>
  Effect.gen(function* () {
    if (error._tag !== "UnwillingToPerform" && error._tag !== "NoSuchAttribute") return error
    const ldap = yield* LdapExpress
    const filter = Filter.equal("member", member)
    const listing = yield* ldap.connection.search({
      base: group,
      scope: "base",
      filter,
      attributes: [],
      consistent: true
    })
    if (listing.entries.length > 0) return error
    const primary = Option.getOrUndefined(
      Option.map(yield* readIfHere(member, primaryGroupAttributes), primaryGroupSid)
    )
    if (primary === undefined || primary !== sidOf(yield* read(group, ["objectSid"]))) return undefined
    const why = `it is the primary group of ${quote(member)}, whose primaryGroupID must be changed first`
    return new UnwillingToPerform({ operation: "modify", dn: group, diagnostic: error.diagnostic }, why)
  }).pipe(Effect.orElseSucceed(() => error))

/** Adds members without reading or rewriting the list. One who is a member already counts as a success. */
export const addMembers: <A extends Target>(group: Target, members: Iterable<A>) => MembersBatch<A> = changeMembers(
  "add",
  reviewAdd
)

/** Removes members without rewriting the list. One who is no member, or does not exist, counts as a success. */
export const removeMembers: <A extends Target>(group: Target, members: Iterable<A>) => MembersBatch<A> = changeMembers(
  "delete",
  reviewRemoval
)
