import { expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Entry, Filter, type Ldap } from "effect-ldap"
import { AndFilter, EqualityFilter, PresenceFilter } from "ldapts"
import { connect, dnsOf, scopedRelay, sharedSlapd } from "../support/directory.js"
import { defaultSeed } from "../support/slapd.js"

const people = "ou=people,dc=example,dc=com"
const person = (uid: string, lines: string) =>
  `dn: uid=${uid},${people}\nobjectClass: inetOrgPerson\nuid: ${uid}\n${lines}\n\n`
const slapd = sharedSlapd({
  ldif: [
    defaultSeed,
    person("star", "cn: *\ncn: a)(uid=*\nsn: zebra\nroomNumber: 10"),
    person("emile", "cn: emile\nsn: Émile\nroomNumber: 9"),
    person("emma", "cn: Emma\nsn: emma\nroomNumber: -3"),
    person("luka", "cn: Luka\ncn;lang-fr: Luc\nsn: Lučić\nroomNumber: 9"),
    `dn: cn=team,ou=groups,dc=example,dc=com\nobjectClass: groupOfNames\nmember: cn=Test\\, Ann (ext),dc=x\n`
  ].join("")
})
const uids = (entries: Iterable<Entry.Entry>) => [...entries].map(({ dn }) => /=(\w+)/.exec(dn)![1])

it.scopedLive("looks for filter syntax as text", () =>
  Effect.gen(function* () {
    for (const searchMatch of ["exact", "substring"] as const) {
      const ldap = yield* connect(slapd, { searchMatch })
      expect(uids(yield* ldap.simpleSearch("*"))).toEqual(["star"])
      expect(uids(yield* ldap.simpleSearch("a)(uid=*"))).toEqual(["star"])
      expect(uids(yield* ldap.simpleSearch("alice\0"))).toEqual([])
    }
  })
)

it.scopedLive("builds the filter from the attributes, the operator and the match", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    expect(uids(yield* ldap.simpleSearch("Allice"))).toEqual(["alice"])
    expect(uids(yield* ldap.search("bob"))).toEqual(["bob"])
    expect(uids(yield* ldap.simpleSearch("bob", { searchMatch: "exact", searchOperator: "and" }))).toEqual([])
    expect(uids(yield* ldap.simpleSearch("ake", { searchMatch: "substring", searchAttributes: ["sn"] }))).toEqual([
      "bob"
    ])
    expect(uids(yield* ldap.search({ query: "bob", filter: "uid=alice" }))).toEqual(["alice"])
    expect(dnsOf(yield* ldap.search())).toEqual(yield* Effect.promise(() => slapd.dns("(objectClass=*)")))
  })
)

it.scopedLive("takes every form of filter", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const found = (filter: Filter.Input) => Effect.map(ldap.search({ filter }), uids)
    expect(yield* found("(sn=Lu\\c4\\8di\\c4\\87)")).toEqual(["luka"])
    expect(yield* found("(& (cn;lang-fr=luc) (2.5.4.3=luka))")).toEqual(["luka"])
    expect(yield* found("(&(cn:caseExactMatch:=Emma)(ou:dn:=people)(cn=E*m*a)(!(sn=x)))")).toEqual(["emma"])
    expect(yield* found(Filter.equal("member", "cn=Test\\, Ann (ext),dc=x"))).toEqual(["team"])
    const theirs = [new EqualityFilter({ attribute: "uid", value: "bob" }), new PresenceFilter({ attribute: "sn" })]
    expect(yield* found(new AndFilter({ filters: theirs }))).toEqual(["bob"])
  })
)

it.scopedLive("returns extra attributes besides the default ones, and only attributes instead", () =>
  Effect.gen(function* () {
    const names = (config: Partial<Ldap.Options>, attributes?: Array<string>) =>
      Effect.flatMap(connect(slapd, config), (ldap) => ldap.search({ filter: "uid=emma", attributes })).pipe(
        Effect.map(([entry]) => Entry.names(entry).toSorted().join(" "))
      )
    expect(yield* names({ extraAttributes: ["entryUUID"] })).toBe("cn entryUUID objectClass roomNumber sn uid")
    expect(yield* names({ onlyAttributes: ["cn"] })).toBe("cn")
    expect(yield* names({ onlyAttributes: ["cn"], extraAttributes: ["sn"] })).toBe("cn sn")
    expect(yield* names({ onlyAttributes: ["cn"], extraAttributes: ["sn"] }, ["uid"])).toBe("uid")
    expect(yield* names({ onlyAttributes: ["cn"], sortBy: ["sn"] })).toBe("cn sn")
  })
)

it.scopedLive("sorts as people expect: missing first, numbers by value, no case or accents, then by DN", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, { base: people, sortBy: ["sn"], onlyAttributes: ["uid"] })
    const bySurname = ["people", "alice", "bob", "emile", "emma", "luka", "star"]
    expect(uids(yield* ldap.search())).toEqual(bySurname)
    expect(uids(yield* Stream.runCollect(ldap.searchStream()))).toEqual(bySurname)
    expect(uids(yield* ldap.search({ sortBy: ["roomNumber"] }))).toEqual([
      "people",
      "alice",
      "bob",
      "emma",
      "emile",
      "luka",
      "star"
    ])
  })
)

it.scopedLive("finds one or none, and fails on two", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, { searchMatch: "substring" })
    expect(Option.getOrThrow(yield* ldap.findOne("luka")).dn).toBe(`uid=luka,${people}`)
    expect(yield* ldap.findOne("nobody")).toEqual(Option.none())
    expect(yield* Effect.flip(ldap.findOne("e"))).toMatchObject({ _tag: "TooManyResults", dns: { length: 2 } })
    expect(Option.getOrThrow(yield* ldap.get(`UID = Bob ; ${people}`)).dn).toBe(`uid=bob,${people}`)
    expect(yield* ldap.get(`uid=nobody,${people}`)).toEqual(Option.none())
  })
)

it.scopedLive("never lets a failure look like no results", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, { base: `ou=typo,${slapd.base}` })
    const missing = { _tag: "NoSuchObject", code: 32, operation: "search", matchedDn: slapd.base }
    const searches: Array<Effect.Effect<unknown, unknown>> = [
      ldap.search(),
      ldap.findOne("x"),
      Stream.runDrain(ldap.searchStream())
    ]
    for (const search of searches) {
      expect(yield* Effect.flip(search)).toMatchObject(missing)
    }
    expect(yield* Effect.flip(ldap.get("cn=busy,ou=codes,dc=retcode"))).toMatchObject({
      _tag: "Busy",
      diagnostic: "try later"
    })
    expect(yield* Effect.flip(ldap.get("cn=unknown,ou=codes,dc=retcode"))).toMatchObject({
      _tag: "UnexpectedResult",
      code: 4242
    })
  })
)

it.scopedLive("refuses bad input before anything is sent", () =>
  Effect.gen(function* () {
    const relay = yield* scopedRelay(slapd.port)
    const ldap = yield* connect(slapd, { url: relay.url, maxFilterDepth: 2 })
    const sent = relay.bytesToServer
    const cases: Array<[any, object]> = [
      [{ filter: "(cn=a" }, { _tag: "InvalidFilter", position: 5 }],
      [{ filter: "" }, { _tag: "InvalidFilter" }],
      [{ filter: Filter.equal("c n", "x") }, { _tag: "InvalidFilter" }],
      [{ filter: Filter.equal("cn", undefined as never) }, { _tag: "InvalidFilter" }],
      [{ filter: Filter.not(Filter.not(Filter.present("cn"))) }, { _tag: "InvalidFilter" }],
      [{ base: "people" }, { _tag: "InvalidDn" }],
      [{ scope: "tree" }, { option: "scope" }],
      [{ sizeLimit: -1 }, { option: "sizeLimit" }],
      [{ pageSize: 0.5 }, { option: "pageSize" }],
      [{ attributes: ["cn", "a b"] }, { option: "attributes[1]" }],
      [{ attributes: ["cn", undefined] }, { option: "attributes[1]" }],
      [{ filter: null }, { _tag: "InvalidFilter" }],
      [{ Filter: "(cn=a)" }, { option: "Filter" }],
      [Filter.parse("(cn=a)"), { option: "filter" }],
      [{ attributes: "cn" }, { option: "attributes" }],
      [{ timeout: "soon" }, { option: "timeout" }],
      [{ controls: [{ oid: "paging" }] }, { option: "controls[0]" }],
      [{ query: "x", searchAttributes: [] }, { option: "searchAttributes" }]
    ]
    for (const [options, error] of cases) {
      expect(yield* Effect.flip(ldap.search(options))).toMatchObject(error)
      expect(yield* Effect.flip(Stream.runDrain(ldap.searchStream(options)))).toMatchObject(error)
    }
    expect(yield* Effect.flip(ldap.simpleSearch(undefined as never))).toMatchObject({ option: "query" })
    expect(relay.bytesToServer).toBe(sent)
  })
)
