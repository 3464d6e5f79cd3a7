import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Change, Entry, Ldif, Sync } from "effect-ldap"
import { inspect } from "node:util"
import { connect, sharedSlapd } from "../support/directory.js"
import { site } from "./support.js"

const slapd = sharedSlapd({ sizeLimit: 3 })

const crowd = (count: number) =>
  Effect.gen(function* () {
    const made = yield* site(slapd)
    const people = Array.from({ length: count }, (_, n) => made.person(`uid=p${n}`))
    yield* made.seed(...people)
    return { ...made, people }
  })

describe("deletes", () => {
  it.scopedLive("there are none without prune, and planning writes nothing", () =>
    Effect.gen(function* () {
      const { base, people, person, plan } = yield* crowd(3)
      const before = yield* Effect.promise(() => slapd.ldapsearch({ base, attributes: ["entryCSN"] }))
      expect(yield* plan([people[0]])).toMatchObject({ changes: [], summary: { unchanged: 1, extra: 2 } })
      expect((yield* plan([person("uid=new")], { prune: true })).changes).toHaveLength(4)
      expect(yield* Effect.promise(() => slapd.ldapsearch({ base, attributes: ["entryCSN"] }))).toEqual(before)
    })
  )

  it.scopedLive("more than a tenth is refused, with the numbers", () =>
    Effect.gen(function* () {
      const { people, plan } = yield* crowd(99)
      expect((yield* plan(people.slice(10), { prune: true })).summary.deleted).toBe(10)
      const error = yield* Effect.flip(plan(people.slice(11), { prune: true }))
      expect(error).toMatchObject({ _tag: "TooManyDeletes", deletes: 11, managed: 100, allowed: 10 })
      expect(error.message).toContain("11 of 100")
      expect((yield* plan(people.slice(29), { prune: true, maxDeleteShare: 0.29 })).summary.deleted).toBe(29)
      expect(yield* Effect.flip(plan([], { prune: true }))).toMatchObject({ deletes: 99 })
    })
  )

  it.scopedLive("five are allowed unless a share is set, and an empty source is pointed out", () =>
    Effect.gen(function* () {
      const { people, plan } = yield* crowd(6)
      expect((yield* plan([people[0]], { prune: true })).summary.deleted).toBe(5)
      const refusal = yield* Effect.flip(plan(people.slice(1), { prune: true, maxDeleteShare: 0 }))
      expect(refusal).toMatchObject({ deletes: 1, allowed: 0, message: expect.stringContaining("maxDeleteShare") })
      expect(yield* Effect.flip(plan(people.slice(3), { prune: true, maxDeleteShare: 0.3 }))).toMatchObject({
        allowed: 2
      })
      expect(yield* Effect.flip(plan([], { prune: true }))).toMatchObject({ deletes: 6, allowed: 5 })
      expect((yield* plan([])).warnings).toEqual([expect.stringContaining("has no entries")])
    })
  )

  it.scopedLive("entries outside the filter are left alone, and so are their parents", () =>
    Effect.gen(function* () {
      const { entry, person, plan, seed, sync, unit } = yield* site(slapd)
      const printer = entry("cn=printer,ou=a", { objectClass: "device" })
      yield* seed(unit("ou=a"), unit("ou=b"), printer, person("uid=x,ou=a"), entry("cn=d", { objectClass: "device" }))
      const options = { prune: true, filter: "(!(objectClass=device))" }
      expect(yield* sync([person("cn=d")], options)).toEqual(["delete uid=x,ou=a", "delete ou=b"])
      expect((yield* plan([person("cn=d")], options)).warnings).toEqual([
        expect.stringMatching(/not a managed one: "cn=d,/),
        expect.stringMatching(/^Not deleted.*"ou=a,/)
      ])
    })
  )

  it.scopedLive("a part of the tree on another server is neither pruned nor written to", () =>
    Effect.gen(function* () {
      const { at, person, plan, seed, unit } = yield* site(slapd)
      yield* seed(unit("ou=a"))
      const referral = `objectClass: referral\nobjectClass: extensibleObject\nref: ${slapd.url}/ou=people,${slapd.base}`
      yield* Effect.promise(() => slapd.tool("ldapmodify", ["-a", "-M"], `dn: ${at("ou=far,ou=a")}\n${referral}\n`))
      const pruned = yield* plan([], { prune: true })
      expect(pruned.changes).toEqual([])
      expect(pruned.warnings[0]).toContain("another server")
      expect(yield* Effect.flip(plan([person("uid=x,ou=far,ou=a")]))).toMatchObject({
        _tag: "SyncConflict",
        dn: at("ou=far,ou=a")
      })
    })
  )
})

describe("there is no plan when", () => {
  it.scopedLive("the source fails, or either side is cut short", () =>
    Effect.gen(function* () {
      const { base, people, target } = yield* crowd(5)
      const failing = Stream.concat(Stream.fromIterable(people.slice(1)), Stream.fail("broken"))
      expect(yield* Effect.flip(Sync.plan({ source: failing, target, prune: true }))).toBe("broken")
      const bob = { base, bindDn: `uid=bob,ou=people,${slapd.base}`, password: Redacted.make("bobpw") }
      const limited = yield* connect(slapd, bob)
      for (const [from, to] of [
        [limited, target],
        [target, limited]
      ]) {
        const error = yield* Effect.flip(Sync.plan({ source: from.searchStream(), target: to, prune: true }))
        expect(error._tag).toBe("SizeLimitExceeded")
      }
    })
  )

  it.scopedLive("two entries have one DN or one key", () =>
    Effect.gen(function* () {
      const { at, person, plan, seed, sync } = yield* site(slapd)
      const refusal = (...source: Array<Entry.Entry>) => Effect.flip(plan(source, { key: "mail" }))
      expect(yield* refusal(person("uid=a"), person("uid=A"))).toMatchObject({ _tag: "DuplicateKey", attribute: "dn" })
      const twins = [person("uid=a", { mail: "a@x" }), person("uid=b", { mail: "A@X" })]
      const dns = [at("uid=a"), at("uid=b")]
      expect(yield* refusal(...twins)).toMatchObject({ _tag: "DuplicateKey", side: "source", value: "A@X", dns })
      yield* seed(twins[0])
      expect(yield* refusal(...twins)).toMatchObject({ side: "source", dns })
      yield* seed(twins[1])
      expect(yield* refusal(...twins)).toMatchObject({ side: "source", dns })
      expect(yield* refusal(person("uid=c", { mail: "a@x" }))).toMatchObject({ side: "target", dns })
      expect(yield* sync([twins[1]], { key: "mail", prune: true })).toEqual(["delete uid=a"])
    })
  )

  it.scopedLive("a record is not a whole entry under the base", () =>
    Effect.gen(function* () {
      const { at, person, plan } = yield* site(slapd)
      const cases: Array<[any, RegExp]> = [
        [Entry.make("uid=a,o=elsewhere"), /outside the target's base/],
        [Entry.make("not a dn"), /Could not read the DN/],
        [Change.modify(at("cn=g"), []), /a Modify change/],
        [{ dn: at("uid=a") }, /not an Entry/],
        [null, /not an Entry/],
        [person("uid=a", { mail: null as any }), /attribute "mail"/],
        [person("uid=a", { "two words": "x" }), /not an attribute name/],
        [person("uid=a", { "member;range=0-1499": at("uid=b") }), /only a range/]
      ]
      for (const [record, message] of cases) expect((yield* Effect.flip(plan([record]))).message).toMatch(message)
    })
  )

  it.scopedLive("an option is wrong", () =>
    Effect.gen(function* () {
      const { plan } = yield* site(slapd)
      const wrong = [
        { source: [] },
        { target: {} },
        { prune: "no" },
        { maxDeleteShare: 10 },
        { maxDeleteShare: NaN },
        { key: "employeNumber" },
        { key: "entryUUID" },
        { attributes: "mail" },
        { attributes: ["createTimestamp"] },
        { initialAttributes: ["pasword"] },
        { rebase: "o=x" },
        { filtre: "(uid=*)" },
        { maxRemoveShare: -1 },
        { exclude: ["mail"] },
        { base: "ou=x" }
      ]
      for (const options of wrong) {
        const [option] = Object.keys(options)
        expect(yield* Effect.flip(plan([], options as any))).toMatchObject({ _tag: "InvalidConfig", option })
      }
      for (const options of [null, undefined, 7]) {
        expect(yield* Effect.flip(Sync.plan(options as any))).toMatchObject({ _tag: "InvalidConfig" })
      }
      expect((yield* plan([], { jobName: "nightly" } as any)).changes).toEqual([])
      expect(yield* Effect.flip(plan([], { rebase: { from: "nonsense" } }))).toMatchObject({ _tag: "InvalidDn" })
      expect(yield* Effect.flip(plan([], { filter: "(uid=" }))).toMatchObject({ _tag: "InvalidFilter" })
    })
  )
})

it.scopedLive("a plan prints as a summary and a diff without secrets, and saves with them", () =>
  Effect.gen(function* () {
    const { base, person, plan, seed, witness } = yield* site(slapd)
    yield* seed(person("cn=a", { uid: "1", title: "Old", userPassword: "secret-1" }), person("uid=gone"))
    const source = [
      person("cn=b", { uid: "1", title: "New\ndelete x\x1b", userPassword: "secret-2" }),
      person("uid=2", { userPassword: "secret-3", jpegPhoto: Buffer.from([0xff, 0xd8]) })
    ]
    const result = yield* plan(source, { key: "uid", prune: true })
    expect(String(result).replaceAll(`,${base}`, "")).toBe(
      String.raw`1 to add, 1 to modify, 1 to rename, 1 to delete; 0 unchanged, 0 only in the target.

rename cn=a
    to cn=b
add uid=2
    + uid: 2
    + objectClass: inetOrgPerson
    + sn: S
    + cn: C
    + userPassword: <redacted>
    + jpegPhoto: <2 bytes>
modify cn=b
    - title: Old
    + title: New\u{a}delete x\u{1b}
    - userPassword: <redacted>
    + userPassword: <redacted>
delete uid=gone`
    )
    expect(inspect(result)).toBe(String(result))
    expect(JSON.stringify(result)).not.toContain("secret-")
    yield* Effect.promise(() => slapd.ldapmodify(Ldif.format(result.changes)))
    expect(yield* witness("cn=b", "userPassword")).toEqual(["secret-2"])
  })
)
