import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc } from "effect"
import { Entry, Ldif, Sync } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"
import type { Slapd } from "../support/slapd.js"

const [left, right] = [sharedSlapd({ overlays: false }), sharedSlapd({ overlays: false })]

// So few names and keys that swaps, chains, inversions and changes of class come up all the time.
const names = ["a", "b", "Zoë\\2C c", "d"]
const some = <A>(...items: Array<A>) => fc.shuffledSubarray(items)
const sketch = fc.record({
  parent: fc.nat(),
  name: fc.constantFrom(...names),
  isCapital: fc.boolean(),
  naming: fc.constantFrom("cn", "cn", "cn", "ou"),
  kind: fc.constantFrom("inetOrgPerson", "inetOrgPerson", "inetOrgPerson", "groupOfNames", "organizationalRole"),
  key: fc.option(fc.nat(7), { freq: 6 }),
  aliases: some("a", "Other"),
  description: some("one", "One more", "TWO", " three "),
  fax: some("+1 555 0100", "+1 555 0101"),
  hasHome: fc.boolean(),
  links: fc.array(fc.nat(), { minLength: 1, maxLength: 3 })
})
type Sketch = typeof sketch extends fc.Arbitrary<infer A> ? A : never

const grow = (base: string, sketches: ReadonlyArray<Sketch>): Array<Entry.Entry> => {
  const dns = [base]
  const placed = sketches.flatMap((one) => {
    const name = one.isCapital ? one.name.toUpperCase() : one.name
    const dn = `${one.naming}=${name},${dns[one.parent % dns.length]}`
    if (dns.some((other) => other.toLowerCase() === dn.toLowerCase())) return []
    dns.push(dn)
    return { ...one, dn, name: name.replace("\\2C", ",") }
  })
  const entries = placed.map(({ aliases, description, dn, fax, hasHome, kind, links, name, naming }) =>
    Entry.make(dn, {
      objectClass: hasHome ? [kind, "labeledURIObject"] : [kind],
      labeledURI: hasHome ? `http://example.com/${name}` : [],
      cn: "Unnamed",
      [naming]: [name, ...aliases.filter((alias) => alias !== name.toLowerCase())],
      description,
      ...(kind === "inetOrgPerson" && { sn: "S" }),
      ...(kind === "groupOfNames"
        ? { member: [...new Set(links.map((link) => dns[link % dns.length]))] }
        : { facsimileTelephoneNumber: fax })
    })
  )
  const taken = new Set<number | null>([null])
  return [
    Entry.make(base, { objectClass: "organizationalUnit", ou: base.slice(3, base.indexOf(",")) }),
    ...entries.map((entry, index) => {
      const { key } = placed[index]
      return taken.size < taken.add(key).size
        ? entry.pipe(Entry.add("objectClass", "uidObject"), Entry.add("uid", `k${key}`))
        : entry
    })
  ]
}

/** The tree as ldapsearch shows it, in a fixed order and with the base's name taken out. */
const picture = async (server: Slapd, base: string) => {
  const relative = (text: string) => text.replace(base, "BASE")
  const entries = await server.ldapsearch({ base, scope: "children" })
  return Object.fromEntries(
    entries.map(({ attributes, dn }) => [
      relative(dn),
      Object.fromEntries(
        Object.entries(attributes).map(([name, values]) => [
          name,
          values.map((value) => (name === "member" ? relative(value).toLowerCase() : value)).sort()
        ])
      )
    ])
  )
}

const trees = fc.array(sketch, { maxLength: 12, size: "max" })
const runs = Number(process.env.SYNC_RUNS ?? 16)

it.scopedLive.each([
  { by: "DN", key: undefined, seed: 1 },
  { by: "key", key: "uid", seed: 2 },
  { by: "key, after a crash", key: "uid", seed: 3, crashes: true }
])(
  "makes random trees equal, matched by $by",
  ({ crashes, key, seed }) =>
    Effect.gen(function* () {
      const directory = yield* connect(left)
      const seen = new Set<string>()
      for (const [run, [wanted, held, cut]] of fc
        .sample(fc.tuple(trees, trees, fc.nat()), { seed, numRuns: runs })
        .entries()) {
        const [from, to] = [`ou=from${seed}-${run},${left.base}`, `ou=to${seed}-${run},${right.base}`]
        yield* Effect.promise(() =>
          Promise.all([left.ldapmodify(Ldif.format(grow(from, wanted))), right.ldapmodify(Ldif.format(grow(to, held)))])
        )
        yield* Effect.gen(function* () {
          const target = yield* connect(right, { base: to })
          const source = directory.searchStream({ base: from, attributes: ["*", "+"] })
          const plan = Sync.plan({ source, target, key, rebase: { from }, prune: true, maxDeleteShare: 1 })
          if (crashes) {
            const { changes } = yield* plan
            expect((yield* target.apply(changes.slice(0, cut % (changes.length + 1)))).failures).toEqual([])
          }
          const first = yield* plan
          const story = `run ${run}\n${first}`
          for (const change of first.changes) seen.add(change._tag)
          if (run % 2 === 0) expect((yield* target.apply(first.changes)).failures, story).toEqual([])
          else yield* Effect.promise(() => right.ldapmodify(Ldif.format(first.changes)))
          const [made, model] = yield* Effect.promise(() => Promise.all([picture(right, to), picture(left, from)]))
          expect(made, story).toEqual(model)
          expect((yield* plan).changes, story).toEqual([])
        }).pipe(Effect.scoped)
      }
      expect([...seen].sort()).toEqual(["Add", "Delete", "Modify", "ModifyDn"])
    }),
  runs * 15_000
)
