import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Entry, Sync } from "effect-ldap"
import { connect, scopedSlapd, sharedSlapd, until } from "../support/directory.js"
import { site } from "./support.js"

const slapd = sharedSlapd()
const byUid = { key: "uid", prune: true }

describe("order", () => {
  it.scopedLive("parents and members first; deletes last, children first", () =>
    Effect.gen(function* () {
      const { group, person, seed, sync, unit } = yield* site(slapd)
      yield* seed(unit("ou=old"), person("uid=x,ou=old"), group("cn=staff", ["uid=x,ou=old"]))
      const source = [
        group("cn=staff", ["cn=team"]),
        group("cn=team", ["uid=a,ou=new"]),
        person("uid=a,ou=new"),
        unit("ou=new")
      ]
      expect(yield* sync(source, { prune: true })).toEqual([
        "add ou=new",
        "add uid=a,ou=new",
        "add cn=team",
        "modify cn=staff: replace member cn=team",
        "delete uid=x,ou=old",
        "delete ou=old"
      ])
    })
  )

  it.scopedLive("groups that name each other, or themselves, are one add each", () =>
    Effect.gen(function* () {
      const { group, sync } = yield* site(slapd)
      const lines = yield* sync([group("cn=a", ["cn=b"]), group("cn=b", ["cn=a"]), group("cn=c", ["cn=c"])])
      expect(lines.sort()).toEqual(["add cn=a", "add cn=b", "add cn=c"])
    })
  )

  it.scopedLive("a chain of 12,000 entries that each name the next", () =>
    Effect.gen(function* () {
      const { at, lines, person, plan } = yield* site(slapd)
      const source = Array.from({ length: 12_000 }, (_, n) => person(`uid=p${n}`, { manager: at(`uid=p${n + 1}`) }))
      expect(lines(yield* plan(source))).toEqual(source.map((_, n) => `add uid=p${n}`).reverse())
    })
  )
})

describe("containers and the base", () => {
  it.scopedLive("those that the source only implies are kept, or added", () =>
    Effect.gen(function* () {
      const { person, plan, seed, sync, unit, witness } = yield* site(slapd)
      yield* seed(unit("ou=here", { description: "Mine" }))
      expect(yield* sync([person("uid=a,ou=new,ou=here")], { prune: true })).toEqual([
        "add ou=new,ou=here",
        "add uid=a,ou=new,ou=here"
      ])
      expect(yield* witness("ou=here", "description")).toEqual(["Mine"])
      expect(yield* Effect.flip(plan([person("uid=a,o=unknown")]))).toMatchObject({ _tag: "SyncConflict" })
    })
  )

  it.scopedLive("a missing base is an error, unless the source has it", () =>
    Effect.gen(function* () {
      const { at, person, unit, witness } = yield* site(slapd)
      const target = yield* connect(slapd, { base: at("ou=new") })
      const plan = (...entries: Array<Entry.Entry>) => Sync.plan({ source: Stream.fromIterable(entries), target })
      expect(yield* Effect.flip(plan(person("uid=a,ou=new")))).toMatchObject({ _tag: "NoSuchObject" })
      yield* target.apply((yield* plan(person("uid=a,ou=new"), unit("ou=new"))).changes)
      expect(yield* witness("uid=a,ou=new", "uid")).toEqual(["a"])
    })
  )

  it.scopedLive("rebase reaches into DN values, and no others, and spares a base of another class", () =>
    Effect.gen(function* () {
      const { at, sync, witness } = yield* site(slapd)
      const source = [
        Entry.make("o=Old", { objectClass: "organization", o: "Old" }),
        Entry.make("cn=g, O=old", {
          objectClass: "groupOfUniqueNames",
          uniqueMember: ["uid=a,o=Old#'01'B", "cn=B\\, b,O=OLD", "cn=x\\,o=Old", "uid=c,o=Elsewhere"],
          description: "uid=a,o=Old"
        })
      ]
      expect(yield* sync(source, { rebase: { from: "o=Old" } })).toEqual(["add cn=g"])
      expect(yield* witness("cn=g", "uniqueMember")).toEqual([
        at("cn=B\\2C b"),
        "cn=x\\2Co\\3DOld",
        `${at("uid=a")}#'01'B`,
        "uid=c,o=Elsewhere"
      ])
      expect(yield* witness("cn=g", "description")).toEqual(["uid=a,o=Old"])
    })
  )

  it.scopedLive("rebase can move a wider tree than the one that is compared", () =>
    Effect.gen(function* () {
      const { base, sync, witness } = yield* site(slapd)
      const dn = `cn=g,${base.replace(slapd.base, "o=Old")}`
      const source = [Entry.make(dn, { objectClass: "groupOfNames", member: "uid=bob,ou=people,o=Old" })]
      yield* sync(source, { rebase: { from: "o=Old", to: slapd.base } })
      expect(yield* witness("cn=g", "member")).toEqual([`uid=bob,ou=people,${slapd.base}`])
    })
  )
})

describe("renames", () => {
  it.scopedLive("a moved entry keeps its identity, and its groups follow", () =>
    Effect.gen(function* () {
      const { group, person, seed, sync, witness } = yield* site(slapd)
      yield* seed(person("cn=Ann", { uid: "1" }), group("cn=g", ["cn=Ann", "cn=x"]))
      const id = yield* witness("cn=Ann", "entryUUID")
      expect(
        yield* sync([group("cn=g", ["cn=Anna,ou=new", "cn=x"]), person("cn=Anna,ou=new", { uid: "1" })], byUid)
      ).toEqual([
        "add ou=new",
        "rename cn=Ann to cn=Anna under ou=new",
        "modify cn=g: add member cn=Ann; delete member cn=Ann; add member cn=Anna,ou=new"
      ])
      expect(yield* witness("cn=Anna,ou=new", "entryUUID")).toEqual(id)
    })
  )

  it.scopedLive("the modify of a group succeeds where the server has followed the rename first", () =>
    Effect.gen(function* () {
      const server = yield* scopedSlapd({
        globalConfig: "moduleload refint",
        databaseConfig: "overlay refint\nrefint_attributes member"
      })
      const { group, person, plan, seed, target } = yield* site(server)
      yield* seed(person("cn=Ann", { uid: "1" }), group("cn=g", ["cn=Ann", "cn=x"]))
      const planned = plan([group("cn=g", ["cn=Anna", "cn=x", "cn=y"]), person("cn=Anna", { uid: "1" })], byUid)
      const [rename, modify] = (yield* planned).changes
      yield* target.apply([rename])
      yield* until(async () => (await server.dns(`(member=cn=Anna,${target.config.base})`)).length === 1)
      expect((yield* target.apply([modify])).failures).toEqual([])
      expect((yield* planned).changes).toEqual([])
    })
  )

  it.scopedLive("a corrected capital in an RDN, with no key", () =>
    Effect.gen(function* () {
      const { person, seed, sync, witness } = yield* site(slapd)
      yield* seed(person("cn=Ann Mcdonald"))
      expect(yield* sync([person("cn=Ann McDonald")])).toEqual(["rename cn=Ann Mcdonald to cn=Ann McDonald"])
      expect(yield* witness("cn=Ann McDonald", "cn")).toEqual(["Ann McDonald"])
    })
  )

  it.scopedLive("another naming attribute, and an old name that stays as a value", () =>
    Effect.gen(function* () {
      const { person, seed, sync } = yield* site(slapd)
      yield* seed(person("cn=C", { uid: "1" }), person("cn=Old", { uid: "2" }))
      expect(yield* sync([person("uid=1"), person("cn=New", { uid: "2", cn: ["New", "Old"] })], byUid)).toEqual([
        "rename cn=C to uid=1",
        "rename cn=Old to cn=New"
      ])
    })
  )

  it.scopedLive("a chain needs no temporary name, and a swap one", () =>
    Effect.gen(function* () {
      const { person, seed, sync } = yield* site(slapd)
      const people = (...names: Array<string>) => names.map((name, uid) => person(`cn=${name}`, { uid }))
      yield* seed(...people("a", "b"))
      expect(yield* sync(people("b", "c"), byUid)).toEqual(["rename cn=b to cn=c", "rename cn=a to cn=b"])
      expect(yield* sync(people("c", "b"), byUid)).toEqual([
        "rename cn=c to cn=c-moving-1",
        "rename cn=b to cn=c",
        "rename cn=c-moving-1 to cn=b"
      ])
    })
  )

  it.scopedLive("when a rename fails, the entry that still has the name is not modified in its place", () =>
    Effect.gen(function* () {
      const { person, plan, seed, target, witness } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: "1" }), person("cn=b", { uid: "2" }))
      const { changes } = yield* plan(
        [person("cn=b", { uid: "1", title: "Boss" }), person("cn=c", { uid: "2" })],
        byUid
      )
      yield* seed(person("cn=c"))
      const { failures } = yield* target.apply(changes)
      expect(failures.map(({ error }) => error._tag)).toEqual([
        "EntryAlreadyExists",
        "EntryAlreadyExists",
        "AssertionFailed"
      ])
      expect(yield* witness("cn=b", "title")).toEqual([])
    })
  )

  it.scopedLive("children go along with a renamed parent, keyed or not", () =>
    Effect.gen(function* () {
      const { person, seed, sync, unit } = yield* site(slapd)
      const branch = (ou: string, title: string) => [
        unit(`ou=${ou}`, { description: "d1" }),
        person(`uid=a,ou=${ou}`, { description: "d2" }),
        person(`uid=b,ou=${ou}`, { title })
      ]
      yield* seed(...branch("old", "T"), person("uid=gone,ou=old"))
      expect(yield* sync(branch("new", "U"), { key: "description", prune: true })).toEqual([
        "rename ou=old to ou=new",
        "modify uid=b,ou=new: replace title U",
        "delete uid=gone,ou=new"
      ])
    })
  )

  it.scopedLive("a name that a leaver holds is taken over, and only with prune", () =>
    Effect.gen(function* () {
      const { person, plan, seed, sync } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: "1" }), person("cn=b", { uid: "2" }))
      const source = [person("cn=b", { uid: "1" })]
      expect((yield* Effect.flip(plan(source, { key: "uid" }))).message).toMatch(/name is taken.*`prune`/)
      expect(yield* sync(source, byUid)).toEqual([
        "rename cn=a to cn=b-moving-1",
        "delete cn=b",
        "rename cn=b-moving-1 to cn=b"
      ])
    })
  )

  it.scopedLive(
    "a newcomer with a leaver's name does not inherit the account, but an entry with no key is adopted",
    () =>
      Effect.gen(function* () {
        const { person, seed, sync, witness } = yield* site(slapd)
        yield* seed(person("cn=a", { uid: "1", userPassword: "pw" }), person("cn=b"))
        expect(yield* sync([person("cn=a", { uid: "2" }), person("cn=b", { uid: "3" })], byUid)).toEqual([
          "add cn=a-moving-1",
          "delete cn=a",
          "rename cn=a-moving-1 to cn=a",
          "modify cn=b: add uid 3"
        ])
        expect(yield* witness("cn=a", "userPassword")).toEqual([])
      })
  )

  it.scopedLive("a new structural class replaces the entry and keeps its children, and only with prune", () =>
    Effect.gen(function* () {
      const { entry, person, plan, seed, sync } = yield* site(slapd)
      yield* seed(entry("cn=a", { objectClass: "device" }), person("uid=kid,cn=a"))
      const source = [person("cn=a"), person("uid=kid,cn=a")]
      expect((yield* Effect.flip(plan(source))).message).toMatch(/from device to inetorgperson.*`prune`/)
      expect(yield* sync(source, { prune: true })).toEqual([
        "rename cn=a to cn=a-moving-1",
        "add cn=a",
        "rename uid=kid,cn=a-moving-1 to uid=kid under cn=a",
        "delete cn=a-moving-1"
      ])
    })
  )
})
