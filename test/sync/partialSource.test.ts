import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Ldif, Sync } from "effect-ldap"
import { sharedSlapd } from "../support/directory.js"
import { site } from "./support.js"

const reader = "uid=alice,ou=people,dc=example,dc=com"
const slapd = sharedSlapd({ databaseConfig: "access to attrs=employeeNumber,mail by * none" })
const asReader = { bindDn: reader, password: Redacted.make("alicepw") }
const range = (count: number) => Array.from({ length: count }, (_, n) => `uid=p${n}`)

/** Two subtrees, the first read by an account that may not see everything. */
const pair = Effect.gen(function* () {
  const [from, to] = [yield* site(slapd, asReader), yield* site(slapd)]
  const plan = (options: Partial<Sync.Options<any>> = {}) =>
    Sync.plan({ source: from.target.searchStream(), target: to.target, rebase: { from: from.base }, ...options }).pipe(
      Effect.map((made) => ({ lines: to.lines(made), said: made.warnings.join("\n") }))
    )
  const refer = (name: string, url: string) =>
    Effect.promise(() =>
      slapd.tool(
        "ldapmodify",
        ["-a", "-M"],
        `dn: ${from.at(name)}\nobjectClass: referral\nobjectClass: extensibleObject\nref: ${url}\n`
      )
    )
  return { from, to, plan, refer }
})

describe("a key that is not shown", () => {
  it.scopedLive("by the source: entries stay, and keep their keys", () =>
    Effect.gen(function* () {
      const { from, plan, to } = yield* pair
      yield* from.seed(from.person("cn=Anna", { employeeNumber: 1 }), from.person("cn=Bob", { employeeNumber: 2 }))
      yield* to.seed(to.person("cn=Ann", { employeeNumber: 1 }), to.person("cn=Bob", { employeeNumber: 2 }))
      const { lines, said } = yield* plan({ key: "employeeNumber", prune: true })
      expect(lines).toEqual(["add cn=Anna"])
      expect(said).toMatch(/Not deleted, since no source entry of its class shows the key employeeNumber: "cn=Ann,/)
    })
  )

  it.scopedLive("by one entry of the source: the plan says so", () =>
    Effect.gen(function* () {
      const { person, plan, seed } = yield* site(slapd)
      const bob = person("cn=Bob", { employeeNumber: 2 })
      yield* seed(person("cn=Ann", { employeeNumber: 1 }), bob)
      const { warnings } = yield* plan([person("cn=Anna"), bob], { key: "employeeNumber", prune: true })
      expect(warnings).toEqual([expect.stringMatching(/lacks the key employeeNumber: "cn=Ann,/)])
    })
  )

  it.scopedLive("by the target: entries stay", () =>
    Effect.gen(function* () {
      const { person, plan, seed } = yield* site(slapd, asReader)
      yield* seed(person("cn=Ann", { employeeNumber: 1 }))
      const made = yield* plan([person("cn=Anna", { employeeNumber: 1 })], { key: "employeeNumber", prune: true })
      expect(made.summary.deleted).toBe(0)
      expect(made.warnings).toEqual([expect.stringContaining("does not show its key employeeNumber")])
    })
  )
})

describe("a referral in the source", () => {
  const setUp = Effect.tap(pair, ({ to }) =>
    to.seed(to.unit("ou=Far"), to.person("cn=Bob,ou=Far"), to.person("cn=Leaver"))
  )

  it.scopedLive("keeps its branch of the target, and no more", () =>
    Effect.gen(function* () {
      const { from, plan, refer } = yield* setUp
      yield* refer("ou=Far", `${slapd.url}/${from.at("ou=Far")}`)
      const collected = Stream.fromIterableEffect(from.target.search())
      for (const source of [from.target.searchStream(), collected]) {
        const { lines, said } = yield* plan({ source, prune: true })
        expect(lines).toEqual(["delete cn=Leaver"])
        expect(said).toMatch(/Not deleted, since it may lie behind the referral to "ldap:.*ou=Far/)
      }
    })
  )

  it.scopedLive("keeps every branch, or every entry, if its URL does not tell which it is", () =>
    Effect.gen(function* () {
      const { from, plan, refer } = yield* setUp
      yield* refer("ou=Far", `${slapd.url}/${from.at("ou=Other")}`)
      expect((yield* plan({ prune: true })).lines).toEqual(["delete cn=Leaver"])
      yield* refer("ou=Further", `${slapd.url}/o=Elsewhere`)
      expect((yield* plan({ prune: true })).lines).toEqual([])
    })
  )
})

it.scopedLive("a search that stopped at the caller's limit deletes nothing", () =>
  Effect.gen(function* () {
    const { from, plan, to } = yield* pair
    for (const side of [from, to]) yield* side.seed(...range(3).map((name) => side.person(name)))
    const { lines, said } = yield* plan({ source: from.target.searchStream({ sizeLimit: 2 }), prune: true })
    expect(lines).toEqual([])
    expect(said).toContain("`sizeLimit`")
  })
)

describe("values", () => {
  it.scopedLive("a file that was cut off leaves a group its members, and all else goes through", () =>
    Effect.gen(function* () {
      const { at, attempt, group, person, seed, witness } = yield* site(slapd)
      yield* seed(group("cn=g", range(200)), person("uid=a"))
      const text = Ldif.format([person("uid=a", { title: "T" }), group("cn=g", ["uid=new", ...range(200)])])
      const cutOff = yield* Ldif.parse(text.slice(0, text.indexOf(`member: ${at("uid=p2")}`)))
      const { lines, said } = yield* attempt(cutOff)
      expect(lines).toEqual(["modify uid=a: add title T", "modify cn=g: add member uid=new"])
      expect(said).toMatch(/member are kept, since 198 of 200 would go.*`maxRemoveShare`/)
      expect(yield* attempt(cutOff, { maxRemoveShare: 1 })).toMatchObject({ said: "", failed: [] })
      expect(yield* witness("cn=g", "member")).toHaveLength(3)
    })
  )

  it.scopedLive("a tenth may go without a word, and so may the members that are deleted or replaced", () =>
    Effect.gen(function* () {
      const { group, person, plan, seed } = yield* site(slapd)
      yield* seed(group("cn=g", range(200)), ...range(5).map((name) => person(name)))
      const removed = (members: Array<string>, options?: object) =>
        Effect.map(plan([group("cn=g", members)], options), (made) => {
          const count = String(made).match(/- member/g)?.length ?? 0
          expect(made.warnings).toHaveLength(count === 0 ? 1 : 0)
          return count
        })
      expect(yield* removed(range(198))).toBe(2)
      expect(yield* removed(range(180))).toBe(20)
      expect(yield* removed(range(179))).toBe(0)
      expect(yield* removed(range(198), { maxRemoveShare: 0 })).toBe(0)
      expect(yield* removed(range(200).slice(25), { prune: true })).toBe(25)
      expect(yield* removed(range(400).slice(200))).toBe(200)
    })
  )

  it.scopedLive("an attribute that the source may not read is kept, or for a few entries pointed out", () =>
    Effect.gen(function* () {
      const { from, plan, to } = yield* pair
      const add = (names: Array<string>) =>
        Effect.forEach([from, to], (side) => side.seed(...names.map((name) => side.person(name, { mail: "a@x" }))))
      yield* add(range(5))
      expect((yield* plan()).said).toMatch(/^mail is removed, and no source entry has it/)
      yield* add(["uid=sixth"])
      expect(yield* plan()).toEqual({ lines: [], said: expect.stringMatching(/^mail is kept, since 6 of 6 entries/) })
    })
  )
})
