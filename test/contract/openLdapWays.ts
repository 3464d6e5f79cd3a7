import { expect } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Control, Dn, Entry, Model, Models, Oid, Sync } from "effect-ldap"
import { watching } from "../watch/support.js"
import { errorsOf, person } from "./batches.js"
import { crowd, tagOf, type Test } from "./site.js"

const names = (entries: ReadonlyArray<{ dn: string }>) => entries.map(({ dn }) => Dn.rdn(dn).slice(3))
const by = (attribute: string, reverse = false) => ({ attribute, reverse, rule: "caseIgnoreOrderingMatch" })
const filter = "(sn=Tester)"

export const openLdapWays = (test: Test): void => {
  test("each write gives a later entryCSN, on which ifUnchanged depends", ({ dn, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "" })
      const people = ldap.model(Model.merge(Models.InetOrgPerson, Models.Versioned))
      const [target] = yield* people.search()
      const retitle = (title: string) => people.update([{ target, set: { title: [title] } }], { ifUnchanged: true })
      expect([errorsOf(yield* retitle("Chief")), (yield* retitle("King")).failures[0].error._tag]).toEqual([
        [],
        "AssertionFailed"
      ])
      expect(yield* seen(dn("Ann"))).toMatchObject({ title: ["Chief"] })
      const [retitled] = yield* people.search()
      yield* ldap.rename(dn("Ann"), "cn=Anna")
      expect(names(yield* people.search({ filter: `(entryCSN>=${retitled.entryCSN})` }))).toEqual(["Anna"])
      const versions = [target, retitled, ...(yield* people.search())].map(({ entryCSN }) => entryCSN)
      expect([...new Set(versions)].sort()).toEqual(versions)
    }))

  test("memberOf follows the groups, and comes only when asked for", ({ dn, dns, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "", Bob: "" })
      const group = (cn: string, ...member: Array<string>) =>
        Entry.make(dn(cn), { objectClass: "groupOfNames", cn, member })
      const memberOf = (cn: string, attributes = ["memberOf"]) =>
        Effect.map(ldap.get(dn(cn), { attributes }), (entry) =>
          Entry.values(Option.getOrThrow(entry), "memberOf")
            .map((group) => Dn.rdn(group).slice(3).toLowerCase())
            .sort()
        )
      yield* ldap.connection.add(group("staff", dn("ANN"), dn("Bob")))
      yield* ldap.connection.add(group("all", dn("staff"), dn("Bob")))
      expect([yield* memberOf("Ann"), yield* memberOf("Bob", ["+"])]).toEqual([["staff"], ["all", "staff"]])
      expect(yield* seen(dn("Ann"))).not.toHaveProperty("memberof")
      expect(yield* dns(`(memberOf=${dn("all")})`)).toEqual([dn("Bob"), dn("staff")])
      expect(yield* ldap.connection.compare(dn("Bob"), "memberOf", dn("all"))).toBe(true)
      yield* ldap.connection.modify(dn("staff"), [{ operation: "delete", attribute: "member", values: dn("Ann") }])
      yield* ldap.rename(dn("staff"), "cn=team")
      yield* ldap.connection.delete(dn("all"))
      expect([yield* memberOf("Ann"), yield* memberOf("Bob")]).toEqual([[], ["team"]])
    }))

  test("a sort goes by least values, key after key, with absent ones last, and across pages", ({ ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ a: "title: Y", b: "title: z\ntitle: x", c: "", d: "title: y" })
      const sorted = (pageSize: number, ...keys: Array<Control.SortKey>) =>
        Effect.map(ldap.search({ filter, pageSize, controls: [Control.sort(...keys)] }), names)
      expect(yield* sorted(0, by("title"), by("cn", true))).toEqual(["b", "d", "a", "c"])
      expect(yield* sorted(3, by("title", true), by("cn"))).toEqual(["c", "a", "d", "b"])
      expect(yield* tagOf(sorted(0, "cn"))).toBe("InappropriateMatching")
      expect(yield* tagOf(sorted(0, { attribute: "cn", rule: "noSuchMatch" }))).toBe("InappropriateMatching")
    }))

  test("a list view stands at an offset, at a share of the list or at a value", ({ base, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed(crowd(5))
      const view = (options: Parameters<typeof Control.virtualListView>[0]) =>
        Effect.gen(function* () {
          const controls = [Control.sort(by("cn")), Control.virtualListView(options)]
          const result = yield* ldap.connection.search({ base, filter, controls })
          const { offset, total } = Option.getOrThrow(yield* Control.virtualListViewResult(result.controls))
          return [offset, total, ...names(result.entries)].join(" ")
        })
      expect(yield* view({ offset: 2, before: 1, after: 1 })).toBe("2 5 p00 p01 p02")
      expect(yield* view({ offset: 5, total: 10, after: 0 })).toBe("2 5 p01")
      expect(yield* view({ offset: 10, total: 10, after: 3 })).toBe("5 5 p04")
      expect(yield* view({ from: "P03", after: 1 })).toBe("4 5 p03 p04")
      expect(yield* view({ from: "z", before: 1, after: 1 })).toBe("6 5 p04")
      const none = yield* ldap.searchPage({ filter: "(sn=None)", sortBy: [by("cn")], page: 1, pageSize: 3 })
      expect(none).toEqual({ entries: [], total: 0 })
    }))

  test("a transaction's writes build on each other, and nobody sees them before the commit", ({
    base,
    dn,
    dns,
    ldap,
    server
  }) =>
    Effect.gen(function* () {
      const { connection } = ldap
      const work = Effect.gen(function* () {
        yield* connection.add(person(base, "Ann"))
        yield* connection.modify(dn("Ann"), [{ operation: "add", attribute: "title", values: "Chief" }])
        expect(yield* dns(filter)).toEqual([])
      })
      const watch = yield* watching(connection, { base, filter })
      yield* watch.upTo("CaughtUp")
      yield* Effect.flip(connection.transaction(Effect.andThen(work, Effect.fail("no"))))
      const unfit = connection.add(Entry.add(person(base, "Bob"), "manager", "no DN"))
      expect(yield* connection.transaction(tagOf(unfit))).toBe("InvalidAttributeSyntax")
      expect(watch.events.filter((event) => "dn" in event)).toEqual([])
      yield* connection.transaction(work)
      expect(yield* dns("(title=Chief)")).toEqual([dn("Ann")])
      yield* watch.mirror.matches(server, { base, filter, attributes: ["title"] })
    }))

  test("a permissive modify skips what is so already, and pre-read gives what was", ({ dn, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "title: a\ntitle: b" })
      const steps = [
        { operation: "add", attribute: "title", values: ["A", "c"] },
        { operation: "delete", attribute: "title", values: ["x", "b"] },
        { operation: "delete", attribute: "mail", values: [] }
      ] as const
      const controls = [Control.make(Oid.permissiveModify), Control.preRead("title")]
      const before = yield* Control.preReadResult(
        (yield* ldap.connection.modify(dn("Ann"), steps, { controls })).controls
      )
      expect(Entry.values(Option.getOrThrow(before), "title")).toEqual(["a", "b"])
      expect(yield* seen(dn("Ann"))).toMatchObject({ title: ["a", "c"] })
      expect(yield* tagOf(ldap.connection.modify(dn("Ann"), steps, { controls }))).toBe("NoSuchAttribute")
    }))

  test("ldapsearch resumes a refresh from its cookie", ({ base, seed, server }) =>
    Effect.gen(function* () {
      const refresh = (mode: string) =>
        Effect.promise(
          async () => (await server.tool("ldapsearch", ["-b", base, "-E", `!sync=${mode}`, filter, "1.1"])).stdout
        )
      yield* seed({ Ann: "" })
      const [, cookie] = /^# cookie: (.*)/m.exec(yield* refresh("ro"))!
      yield* seed({ Bob: "" })
      expect((yield* refresh(`ro/${cookie}`)).match(/^dn: cn=\w+/gm)).toEqual(["dn: cn=Bob"])
    }))

  test("a sync plans by the schema, and after its changes has none left", ({ dn, dns, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({
        Ann: "employeeNumber: 1\nmail: ann@example.com",
        Bob: "employeeNumber: 2",
        Cy: "employeeNumber: 3"
      })
      const employee = (cn: string, employeeNumber: string, more = {}) =>
        Entry.make(dn(cn), { objectClass: "inetOrgPerson", cn, surname: "Tester", employeeNumber, ...more })
      const source = [
        employee("Ann", "1", { rfc822Mailbox: "ann@example.com" }),
        employee("Rob", "2", { title: "Chief" }),
        employee("Di", "4", { manager: dn("Rob"), userPassword: "Some-Secret-1" })
      ]
      const plan = Sync.plan({
        source: Stream.fromIterable(source),
        target: ldap,
        filter,
        key: "employeeNumber",
        prune: true,
        maxDeleteShare: 1
      })
      const { changes } = yield* plan
      expect(changes.map(({ _tag }) => _tag).sort()).toEqual(["Add", "Delete", "Modify", "ModifyDn"])
      expect(errorsOf(yield* ldap.apply(changes))).toEqual([])
      expect(yield* dns(filter)).toEqual(["Ann", "Di", "Rob"].map(dn))
      expect(yield* seen(dn("Rob"))).toMatchObject({ title: ["Chief"], employeenumber: ["2"] })
      yield* ldap.connection.checkPassword(dn("Di"), "Some-Secret-1")
      expect((yield* plan).changes).toEqual([])
    }))
}
