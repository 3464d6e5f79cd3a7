import { expect, it } from "@effect/vitest"
import { Chunk, Effect, Option, Stream } from "effect"
import { Control, Entry, type SearchOptions } from "effect-ldap"
import { ServerSideSortingRequestControl } from "ldapts"
import { connect, dnsOf, peopleLdif, scopedScripted, sharedSlapd } from "../support/directory.js"
import { defaultSeed } from "../support/slapd.js"

const people = "ou=people,dc=example,dc=com"
const groups = "ou=groups,dc=example,dc=com"
const alice = `uid=alice,${people}`
const alias = `dn: uid=link,${groups}\nobjectClass: alias\nobjectClass: extensibleObject\naliasedObjectName: ${alice}\n`
const slapd = sharedSlapd({ ldif: defaultSeed + alias + peopleLdif(25) })
const connection = Effect.suspend(() => Effect.map(connect(slapd), (ldap) => ldap.connection))
const byName = { attribute: "cn", rule: "caseIgnoreOrderingMatch" }
const names = (entries: ReadonlyArray<Entry.Entry>) => entries.flatMap(Entry.values("cn"))

it.scopedLive("searches each scope as ldapsearch does", () =>
  Effect.gen(function* () {
    const { search } = yield* connection
    const counts = []
    for (const scope of ["base", "one", "sub", "children"] as const) {
      const { entries } = yield* search({ base: slapd.base, scope })
      expect(dnsOf(entries)).toEqual(dnsOf(yield* Effect.promise(() => slapd.ldapsearch({ scope }))))
      counts.push(entries.length)
    }
    expect(counts).toEqual([1, 2, 31, 30])
  })
)

it.scopedLive("follows aliases in each of the four modes", () =>
  Effect.gen(function* () {
    const { search } = yield* connection
    const reachesAlice = (options: SearchOptions) =>
      Effect.map(search(options), ({ entries }) => dnsOf(entries).includes(alice))
    const modes = yield* Effect.forEach(["never", "search", "find", "always"] as const, (derefAliases) =>
      Effect.all([
        reachesAlice({ base: groups, derefAliases }),
        reachesAlice({ base: `uid=link,${groups}`, scope: "base", derefAliases })
      ])
    )
    expect(modes).toEqual([
      [false, false],
      [true, false],
      [false, true],
      [true, true]
    ])
  })
)

it.scopedLive("selects attributes", () =>
  Effect.gen(function* () {
    const { search } = yield* connection
    const read = (options: Partial<SearchOptions>) =>
      Effect.map(search({ base: alice, ...options }), ({ entries }) => entries[0])
    expect(Entry.names(yield* read({ attributes: ["1.1"] }))).toEqual([])
    expect(Entry.names(yield* read({ attributes: [] }))).toEqual([])
    expect(Entry.names(yield* read({ attributes: ["+"] }))).not.toContain("cn")
    expect(Entry.names(yield* read({ attributes: ["*", "+"] }))).toEqual(expect.arrayContaining(["cn", "entryUUID"]))
    expect((yield* read({ attributes: ["cn"], typesOnly: true })).attributes).toEqual([{ name: "cn", values: [] }])
  })
)

it.scopedLive("sends the time limit in seconds, and reports that it ran out", () =>
  Effect.gen(function* () {
    const server = yield* scopedScripted(
      (request, reply) => request.operation === "search" && reply.result({ code: 3 })
    )
    const ldap = yield* connect(slapd, { url: server.url })
    expect((yield* Effect.flip(ldap.search({ timeLimit: "1500 millis" })))._tag).toBe("TimeLimitExceeded")
    expect(server.requests.at(-1)?.timeLimit).toBe(2)
  })
)

it.scopedLive("sorts on the server across pages, with our control or ldapts's", () =>
  Effect.gen(function* () {
    const { search, searchStream } = yield* connection
    const options = { base: people, filter: "(sn=Crowd)", pageSize: 7 }
    const expected = Array.from({ length: 25 }, (_, n) => `Person ${n}`)
      .sort()
      .reverse()
    const ours = yield* search({ ...options, controls: [Control.sort({ ...byName, reverse: true })] })
    expect(names(ours.entries)).toEqual(expected)
    expect(Option.getOrThrow(yield* Control.sortResult(ours.controls)).code).toBe(0)
    const value = { attributeType: "cn", orderingRule: byName.rule, reverseOrder: true }
    const theirs = searchStream({ ...options, controls: [new ServerSideSortingRequestControl({ value })] })
    expect(names(Chunk.toArray(yield* Stream.runCollect(theirs)))).toEqual(expected)
  })
)

it.scopedLive("gives page N of a sorted list, as often as it is asked", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const page = (page: number, filter = "(sn=Crowd)") =>
      Effect.map(ldap.searchPage({ filter, sortBy: [byName], page, pageSize: 2 }), ({ entries, total }) => [
        total,
        ...names(entries)
      ])
    for (let round = 0; round < 12; round++) expect(yield* page(2)).toEqual([25, "Person 10", "Person 11"])
    expect(yield* page(13)).toEqual([25, "Person 9"])
    expect(yield* page(14)).toEqual([25])
    expect(yield* page(1, "(sn=nobody)")).toEqual([0])
    expect(yield* Effect.flip(page(0))).toMatchObject({ _tag: "InvalidConfig", option: "page" })
    const many = yield* Effect.forEach(Array(40).fill(1), (n) => page(n), { concurrency: "unbounded" })
    expect(new Set(many.map(String))).toEqual(new Set(["25,Person 0,Person 1"]))
  })
)

it.scopedLive("shows a view from a value", () =>
  Effect.gen(function* () {
    const controls = [Control.sort(byName), Control.virtualListView({ from: "Person 3", before: 1, after: 1 })]
    const result = yield* (yield* connection).search({ base: people, filter: "(sn=Crowd)", controls })
    expect(names(result.entries)).toEqual(["Person 24", "Person 3", "Person 4"])
    expect(Option.getOrThrow(yield* Control.virtualListViewResult(result.controls))).toMatchObject({
      offset: 19,
      total: 25
    })
  })
)

it.scopedLive("leaves paging to a caller who sends the control", () =>
  Effect.gen(function* () {
    const { search } = yield* connection
    const first = yield* search({ base: people, controls: [Control.paging(20)] })
    const { cookie } = Option.getOrThrow(yield* Control.pagingResult(first.controls))
    const second = yield* search({ base: people, controls: [Control.paging(20, cookie)] })
    expect([first.entries.length, second.entries.length]).toEqual([20, 8])
  })
)
