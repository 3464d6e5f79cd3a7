import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted } from "effect"
import { Dn, Entry, Ldif, Sync } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"
import { refusingBangs } from "./support.js"

const left = sharedSlapd({ overlays: false, databaseConfig: "access to attrs=roomNumber by * none" })
const right = sharedSlapd({ overlays: false, ...refusingBangs })

/** Each row has spellings of what OpenLDAP takes for one name. */
const names = [
  ["ipek", "İpek", "IPEK"],
  ["νικοσ", "ΝΙΚΟΣ"],
  ["νικος"],
  ["Ann Lee", "ann  lee", "Ann\u00a0Lee"],
  ["Ann\tLee"],
  ["José", "Jose\u0301"],
  ["Jose"],
  ["a, b+c"]
]
const rarely = (value: string) => fc.constantFrom([value], [], [], [], [], [], [], [])
const sketch = fc.record({
  parent: fc.constantFrom(0, 0, 0, 1, 2),
  name: fc.nat(names.length - 1),
  spelling: fc.nat(),
  key: fc.nat(names.length - 1),
  mail: fc.shuffledSubarray(["a@x", "b@x", "c@x"]),
  title: fc.shuffledSubarray(["One", "Two"]),
  places: fc.uniqueArray(fc.nat(names.length - 1), { maxLength: 3 }),
  refused: fc.record({ mail: rarely("no!@x"), title: rarely("No!") })
})
type Sketch = typeof sketch extends fc.Arbitrary<infer A> ? A : never

/** `path` and `key` say who an entry is, by the rows of `names`. */
const grow = (base: string, sketches: ReadonlyArray<Sketch>, withRefused: boolean) => {
  const parents = [{ dn: base, path: "" }]
  const keys = new Set<number>()
  return sketches.flatMap(({ key, mail, name, parent, places, refused, spelling, title }) => {
    const spell = (row: number) => names[row][spelling % names[row].length]
    const above = parents[parent % parents.length]
    const path = `${above.path}/${name}`
    if (keys.has(key) || parents.some((other) => other.path === path)) return []
    const dn = Dn.child(above.dn, "cn", spell(name))
    keys.add(key)
    parents.push({ dn, path })
    const taken = { mail, title, l: places.map(spell) }
    const entry = Entry.make(dn, {
      ...{ objectClass: "inetOrgPerson", cn: spell(name), sn: "S", uid: spell(key), roomNumber: "1", ...taken },
      ...(withRefused && { mail: [...refused.mail, ...mail], title: [...refused.title, ...title] })
    })
    return { dn, entry, key, path, taken, refusals: withRefused ? refused.mail.length + refused.title.length : 0 }
  })
}

const trees = fc.array(sketch, { minLength: 1, maxLength: 9, size: "max" })
const runs = Number(process.env.SYNC_RUNS ?? 24)

it.scopedLive.each([
  { by: "path", key: undefined, seed: 4 },
  { by: "key", key: "uid", seed: 5 }
] as const)(
  "awkward names, hidden attributes and refused values cost no entry and no other value, matched by $by",
  ({ by, key, seed }) =>
    Effect.gen(function* () {
      const reader = { bindDn: `uid=alice,ou=people,${left.base}`, password: Redacted.make("alicepw") }
      const directory = yield* connect(left, reader)
      const met = { survivors: 0, equal: 0, refusals: 0 }
      for (const [run, [wanted, held]] of fc.sample(fc.tuple(trees, trees), { seed, numRuns: runs }).entries()) {
        const unit = `run${seed}-${run}`
        const base = `ou=${unit},${left.base}`
        const top = Entry.make(base, { objectClass: "organizationalUnit", ou: unit })
        const [source, before] = [grow(base, wanted, true), grow(base, held, false)]
        const ldif = (tree: typeof source) => Ldif.format([top, ...tree.map(({ entry }) => entry)])
        yield* Effect.promise(() => Promise.all([left.ldapmodify(ldif(source)), right.ldapmodify(ldif(before))]))
        const picture = Effect.promise(async () => {
          const entries = await right.ldapsearch({ base, scope: "children", attributes: ["*", "entryUUID"] })
          const rowOf = (text: string) => names.findIndex((row) => row.includes(text))
          return entries.map(({ attributes, dn }) => {
            const levels = Effect.runSync(Dn.parse(dn)).rdns.slice(0, -3).toReversed()
            const path = levels.map(([{ value }]) => `/${rowOf(String(value))}`).join("")
            return { path, key: rowOf(attributes.uid[0]), id: attributes.entryuuid[0], attributes }
          })
        })
        const first = yield* picture

        const target = yield* connect(right, { base })
        const sync = Effect.gen(function* () {
          const options = { source: directory.searchStream({ base }), target, key, prune: true, maxDeleteShare: 1 }
          const plan = yield* Sync.plan(options)
          return { plan, ...(yield* target.apply(yield* Ldif.parse(Ldif.format(plan.changes)))) }
        })
        const [one, two] = [yield* sync, yield* sync]
        const after = yield* picture
        const story = `run ${run}\n${one.plan}\n${two.plan}\n${two.failures.map(({ error }) => error.message).join("\n")}`

        const survivors = first.filter((old) => source.some((entry) => entry[by] === old[by]))
        for (const { id } of survivors) {
          const now = after.find((entry) => entry.id === id)
          expect(now, story).toBeDefined()
          if (!now!.attributes.roomnumber) expect(one.plan.warnings.join(), story).toContain("roomNumber is removed")
        }
        met.survivors += survivors.length

        // Only a new entry with a refused value may fail to arrive, and keep others from their places.
        const mayStick = source.some((entry) => entry.refusals > 0 && !first.some((old) => old[by] === entry[by]))
        const isStuck = two.failures.some(({ item }) => item._tag === "Add")
        expect(isStuck && !mayStick, story).toBe(false)
        const inPlace = source.filter((entry) =>
          after.some(({ path, key }) => path === entry.path && key === entry.key)
        )
        for (const { path, refusals, taken } of inPlace) {
          const { attributes, id } = after.find((entry) => entry.path === path)!
          for (const [name, values] of Object.entries(taken)) {
            const now = attributes[name] ?? []
            // A single value stays where its only replacement is refused.
            const mayStay = refusals > 0 && values.length === 0 && now.length === 1
            const expected = mayStay ? first.find((old) => old.id === id)!.attributes[name] : values
            expect(now.toSorted(), story).toEqual(expected.toSorted())
          }
        }
        if (isStuck) continue
        const refusals = source.reduce((sum, entry) => sum + entry.refusals, 0)
        expect([inPlace.length, after.length], story).toEqual([source.length, source.length])
        expect(
          two.failures.map(({ error }) => error._tag),
          story
        ).toEqual(Array(refusals).fill("ConstraintViolation"))
        met.equal++
        met.refusals += refusals
      }
      for (const [what, count] of Object.entries(met)) expect(count, what).toBeGreaterThan(0)
    }),
  runs * 15_000
)
