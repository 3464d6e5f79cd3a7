// Nesting is walked here, level by level. The server's in-chain rule would miss primary groups.
import { chunksOf } from "effect/Array"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { fromEither } from "../compat/either.js"
import { InvalidEntry } from "../errors/input.js"
import * as Dn from "../model/Dn.js"
import * as Entry from "../model/Entry.js"
import { EntryValue } from "../model/entryValue.js"
import * as Filter from "../model/Filter.js"
import { optionKeys } from "../model/optionKeys.js"
import type { SearchError } from "../services/errors.js"
import { LdapExpress, type LdapExpressService, type Target } from "../services/LdapExpress.js"
import { hasSid } from "./filters.js"
import {
  checked,
  domainLabels,
  primaryGroupAttributes,
  primaryGroupSid,
  read,
  readIfHere,
  sidOf,
  splitSid
} from "./targets.js"

/** The options of `groupsOf` and `membersOf`. */
export interface MembershipOptions {
  /** Whether to go through groups within groups. True by default for `groupsOf`, and false for `membersOf`. */
  readonly nested?: boolean | undefined
  /** What to read of each entry, in place of the configured attributes. */
  readonly attributes?: ReadonlyArray<string> | undefined
}

const wholeDomain = "the whole domain is searched; narrow the result instead"

const [groupsOptions, membersOptions] = ["groupsOf", "membersOf"].map((name) =>
  optionKeys<MembershipOptions>(
    `ActiveDirectory.${name}`,
    { nested: true, attributes: true },
    {
      synonyms: { nested: ["recursive", "recurse", "transitive", "deep", "direct", "inChain"] },
      unsupported: { filter: wholeDomain, sizeLimit: wholeDomain }
    }
  )
)

/** Groups and their members lie anywhere in a domain, whatever the configured base. */
const inDomainOf = ({ config }: LdapExpressService, { dn }: Entry.Entry) => ({
  base: domainLabels(dn).reduceRight((above, label) => Dn.child(above, "DC", label), "") || config.base,
  sortBy: [],
  consistent: true
})

/** A test that passes each DN once, and never the one that the walk starts from. */
const firstVisits = (start: string): ((dn: string) => boolean) => {
  const visited = new Set([Dn.key(start)])
  return (dn) => visited.size < visited.add(Dn.key(dn)).size
}

const filtersPerSearch = 100

/** The groups of its domain that an entry is in, each once and the nearest first, with its primary group. */
export const groupsOf = (
  target: Target,
  input: MembershipOptions = {}
): Effect.Effect<ReadonlyArray<Entry.Entry>, SearchError, LdapExpress> =>
  Effect.gen(function* () {
    const { attributes, nested = true } = yield* checked(groupsOptions, input)
    const ldap = yield* LdapExpress
    const start = yield* read(target, primaryGroupAttributes)
    const primary = primaryGroupSid(start)
    const isNew = firstVisits(start.dn)
    const groups: Array<Entry.Entry> = []
    let level: Array<Filter.Filter> = [
      Filter.equal("member", start.dn),
      ...(primary ? [yield* fromEither(hasSid(primary))] : [])
    ]
    while (level.length > 0) {
      const results = yield* Effect.forEach(chunksOf(level, filtersPerSearch), (filters) =>
        ldap.search({ ...inDomainOf(ldap, start), filter: Filter.or(...filters), attributes })
      )
      const found = results.flat().filter(({ dn }) => isNew(dn))
      for (const group of found) groups.push(group)
      level = nested ? found.map(({ dn }) => Filter.equal("member", dn)) : []
    }
    return groups
  })

const isGroup = (entry: Entry.Entry): boolean => Entry.values(entry, "objectClass").includes("group")

const walkAttributes = ["objectClass", "objectSid"]

type Members = Stream.Stream<Entry.Entry, SearchError | InvalidEntry, LdapExpress>

/** One search finds the members. The group's own list then shows who was beyond its reach. */
const directMembers = (
  ldap: LdapExpressService,
  group: Entry.Entry,
  attributes: ReadonlyArray<string>,
  isNew: (dn: string) => boolean
): Members => {
  const listed = Entry.values(group, "member")
  const sid = sidOf(group)
  const own = sid === undefined ? undefined : splitSid(sid)
  const filter = Filter.or(
    Filter.equal("memberOf", group.dn),
    ...(own ? [Filter.equal("primaryGroupID", own.rid)] : [])
  )
  const listedKeys = new Set(listed.map(Dn.key))
  // A global catalog also holds child domains, where the same number means another group.
  const belongs = (entry: Entry.Entry): boolean =>
    listedKeys.has(Dn.key(entry.dn)) || splitSid(sidOf(entry) ?? "").domain === own?.domain
  const byName = (dn: string): Effect.Effect<Entry.Entry, SearchError, LdapExpress> =>
    Effect.map(
      readIfHere(dn, attributes),
      Option.getOrElse(() => new EntryValue(dn, [], "server"))
    )
  return ldap.searchStream({ ...inDomainOf(ldap, group), filter, attributes }).pipe(
    Stream.filter((entry) => belongs(entry) && isNew(entry.dn)),
    Stream.concat(Stream.suspend(() => Stream.mapEffect(Stream.fromIterable(listed.filter(isNew)), byName)))
  )
}

const readGroup = (target: Target): Effect.Effect<Entry.Entry, SearchError | InvalidEntry, LdapExpress> =>
  Effect.filterOrFail(
    read(target, [...walkAttributes, "member"]),
    isGroup,
    ({ dn }) => new InvalidEntry({ dn, reason: "it is not a group, so it has no members" })
  )

/**
 * The members of a group, each once, with those whose primary group it is. Groups within it are members too. Each
 * comes with its `objectClass` and `objectSid`, except that one which cannot be read from here comes as its DN alone.
 */
export const membersOf = (group: Target, input: MembershipOptions = {}): Members =>
  Stream.unwrap(
    Effect.gen(function* () {
      const { attributes, nested = false } = yield* checked(membersOptions, input)
      const ldap = yield* LdapExpress
      const { extraAttributes, onlyAttributes } = ldap.config
      const chosen = attributes ?? [...(onlyAttributes.length > 0 ? onlyAttributes : ["*"]), ...extraAttributes]
      const wanted = [...new Set([chosen, walkAttributes].flat())]
      const start = yield* readGroup(group)
      const isNew = firstVisits(start.dn)
      const inner: Array<string> = []
      const visit = (entry: Entry.Entry): Members =>
        Stream.map(directMembers(ldap, entry, wanted, isNew), (member) => {
          if (nested && isGroup(member)) inner.push(member.dn)
          return member
        })
      const deeper: Members = Stream.suspend(() =>
        inner.length === 0
          ? Stream.empty
          : Stream.fromIterable(inner.splice(0)).pipe(
              Stream.flatMap((dn) => Stream.unwrap(Effect.map(readGroup(dn), visit))),
              Stream.concat(deeper)
            )
      )
      return Stream.concat(visit(start), deeper)
    })
  )
