import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Entry, Sync } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"
import { site } from "./support.js"

const slapd = sharedSlapd()
const prune = { prune: true }

describe("names that OpenLDAP takes for one", () => {
  const pairs = [
    ["ipek", "İpek"],
    ["İpek", "ipek"],
    ["νικοσ", "ΝΙΚΟΣ"],
    ["Jose\u0301", "José"],
    ["Ann Lee", "Ann\u00a0Lee"],
    ["fine", "ﬁne"]
  ]

  it.scopedLive.each(pairs)("%s and %s are one entry, with all below it", ([held, given]) =>
    Effect.gen(function* () {
      const { group, person, seed, sync, witness } = yield* site(slapd)
      const branch = (name: string, title: string) => [
        person(`cn=${name}`, { title }),
        person(`cn=${name},cn=${name}`, { title }),
        person(`uid=kid,cn=${name}`, { title }),
        group("cn=g", [`cn=${name}`, "cn=x"])
      ]
      const each = (attribute: string) =>
        Effect.forEach([`cn=${held}`, `cn=${held},cn=${held}`, `uid=kid,cn=${held}`], (dn) => witness(dn, attribute))
      yield* seed(...branch(held, "Old"))
      const ids = yield* each("entryUUID")
      yield* sync(branch(given, "New"), prune)
      expect(yield* each("entryUUID")).toEqual(ids)
      expect(yield* each("title")).toEqual([["New"], ["New"], ["New"]])
      expect(yield* witness("cn=g", "member")).toHaveLength(2)
    })
  )

  it.scopedLive("are one key, one container, and one name below a renamed parent", () =>
    Effect.gen(function* () {
      const { person, seed, sync, unit, witness } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: "ipek" }), unit("ou=izmir"), person("cn=b,ou=izmir"))
      yield* seed(person("cn=old", { uid: "1" }), person("cn=ipek,cn=old"))
      const source = [
        person("cn=moved", { uid: "İpek" }),
        person("cn=b,ou=İzmir"),
        person("cn=new", { uid: "1" }),
        person("cn=İpek,cn=new")
      ]
      const ids = yield* Effect.forEach(["cn=a", "cn=b,ou=izmir", "cn=ipek,cn=old"], (dn) => witness(dn, "entryUUID"))
      yield* sync(source, { key: "uid", prune: true })
      const now = ["cn=moved", "cn=b,ou=izmir", "cn=ipek,cn=new"]
      expect(yield* Effect.forEach(now, (dn) => witness(dn, "entryUUID"))).toEqual(ids)
    })
  )

  it.scopedLive("are one value, in a new entry and in an old one", () =>
    Effect.gen(function* () {
      const { person, seed, sync, witness } = yield* site(slapd)
      yield* seed(person("uid=old"))
      const source = ["uid=old", "uid=new"].map((name) => person(name, { l: ["izmir", "İzmir", "Oslo"] }))
      yield* sync([...source, person("cn=İpek", { cn: "ipek" })])
      for (const name of ["uid=old", "uid=new"]) expect(yield* witness(name, "l")).toEqual(["Oslo", "izmir"])
    })
  )

  it.scopedLive("are not given as keys to two entries without a word", () =>
    Effect.gen(function* () {
      const { person, plan, seed } = yield* site(slapd)
      const source = [person("cn=a", { uid: "İpek" }), person("cn=b", { uid: "ipek" })]
      const warnings = [expect.stringMatching(/key uid that the target may take for another entry's: "cn=b,/)]
      expect(yield* plan(source, { key: "uid" })).toMatchObject({ warnings })
      yield* seed(source[0])
      expect(yield* plan(source, { key: "uid" })).toMatchObject({ warnings })
    })
  )

  it.scopedLive("are one base", () =>
    Effect.gen(function* () {
      const { at, person, seed, unit } = yield* site(slapd)
      yield* seed(unit("ou=izmir"), person("uid=a,ou=izmir"), person("uid=gone,ou=izmir"))
      const target = yield* connect(slapd, { base: at("ou=İzmir") })
      const { summary } = yield* Sync.plan({ source: Stream.make(person("uid=a,ou=İzmir")), target, prune: true })
      expect(summary).toMatchObject({ added: 0, unchanged: 1, deleted: 1 })
    })
  )

  it.scopedLive("cannot both come from the source, which holds nothing else up", () =>
    Effect.gen(function* () {
      const { attempt, person, seed } = yield* site(slapd)
      yield* seed(person("cn=ipek"))
      const source = [person("uid=kid,cn=İpek"), person("cn=İpek"), person("cn=ipek", { title: "T" })]
      const { lines, said } = yield* attempt(source, prune)
      expect(lines).toEqual(["modify cn=ipek: add title T"])
      expect(said).toMatch(/takes its name for that of "cn=ipek,.*: "cn=İpek,/)
    })
  )
})

describe("names that OpenLDAP tells apart", () => {
  it.scopedLive.each([
    ["Ann Lee", "Ann\tLee"],
    ["νικος", "ΝΙΚΟΣ"],
    ["Jose", "José"]
  ])("%s and %s are two entries, two keys and two values", (names) =>
    Effect.gen(function* () {
      const { group, person, sync, witness } = yield* site(slapd)
      const dns = names.map((name) => `cn=${name}`)
      const source = (title: string) => [
        ...names.map((name, n) => person(dns[n], { uid: name, l: names, title: title + n })),
        group("cn=g", dns)
      ]
      yield* sync(source("Old"))
      yield* sync(source("New"), { key: "uid", prune: true })
      expect(yield* Effect.forEach(dns, (dn) => witness(dn, "title"))).toEqual([["New0"], ["New1"]])
      expect(yield* witness(dns[0], "l")).toHaveLength(2)
      expect(yield* witness("cn=g", "member")).toHaveLength(2)
      expect(yield* sync([source("New")[0], group("cn=g", [dns[0]])], prune)).toHaveLength(2)
      expect(yield* witness(dns[0], "title")).toEqual(["New0"])
    })
  )

  it.scopedLive("a naming attribute in which case counts", () =>
    Effect.gen(function* () {
      const { at, sync, witness } = yield* site(slapd)
      const links = ["Docs", "docs"].map((name) =>
        Entry.make(at(`labeledURI=${name}`), { objectClass: ["device", "labeledURIObject"], cn: name })
      )
      expect(yield* sync(links, prune)).toHaveLength(2)
      expect(yield* witness("labeledURI=Docs", "cn")).toEqual(["Docs"])
    })
  )
})

describe("a key that an entry outside the filter has", () => {
  const options = { key: "employeeNumber", filter: "(employeeType=active)", prune: true }

  it.scopedLive.each([
    ["7", "7"],
    ["ipek", "İpek"]
  ])("is not given to a second one: %s and %s", ([held, given]) =>
    Effect.gen(function* () {
      const { attempt, person, seed, unit } = yield* site(slapd)
      yield* seed(unit("ou=left", { description: "x" }))
      yield* seed(person("cn=Ann,ou=left", { employeeNumber: held, employeeType: "left" }))
      const { lines, said } = yield* attempt(
        [person("cn=Anna", { employeeNumber: given, employeeType: "active" })],
        options
      )
      expect(lines).toEqual([])
      expect(said).toMatch(/key employeeNumber belongs to an entry outside `filter`, "cn=Ann,ou=left/)
    })
  )

  it.scopedLive("nor to a managed entry that has the DN, which stays", () =>
    Effect.gen(function* () {
      const { attempt, person, seed } = yield* site(slapd)
      yield* seed(person("cn=Ann", { employeeNumber: 7 }), person("cn=Anna", { employeeType: "active" }))
      const { lines, said } = yield* attempt(
        [person("cn=Anna", { employeeNumber: 7, employeeType: "active" })],
        options
      )
      expect(lines).toEqual([])
      expect(said).toContain("key employeeNumber")
    })
  )
})
