import { expect, it } from "@effect/vitest"
import { Chunk, Effect, FastCheck as fc, Logger, LogLevel, Option, Stream } from "effect"
import { type BatchResult, Change, Entry, type Progress } from "effect-ldap"
import { connect, scopedRelay, scopedScripted, scopedSlapd, sharedSlapd, until } from "../support/directory.js"
import { decodeRequests } from "../support/requests.js"

const slapd = sharedSlapd()
const base = "dc=example,dc=com"
const unit = (dn: string, more = {}) => Entry.make(dn, { objectClass: "organizationalUnit", ...more })
const person = (dn: string, more = {}) => Entry.make(dn, { objectClass: "inetOrgPerson", sn: "S", ...more })
const tags = ({ failures }: BatchResult<unknown, { _tag: string }>) => failures.map(({ error }) => error._tag)
const seen = (dn: string) =>
  Effect.promise(async () => (await slapd.ldapsearch({ base: dn, scope: "base" }))[0]?.attributes)

it.scopedLive("partitions in input order, and a bad item fails alone", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const items = [
      person(`cn=a1,${base}`),
      person("not a dn"),
      person(`cn=a2,ou=missing,${base}`),
      null as never,
      person(`cn=a3,${base}`, { "bad name": "x" }),
      person(`cn=a4,${base}`, { description: "\ud800" }),
      person(`cn=a5,${base}`, { description: NaN }),
      Entry.make(`cn=a6,${base}`, { objectClass: "person" }),
      person(`CN=A1,${base}`),
      person(`cn=a7,${base}`)
    ]
    const progress: Array<Progress> = []
    const result = yield* ldap.addMany(new Set(items), { onProgress: (step) => Effect.sync(() => progress.push(step)) })
    expect(result.successes).toEqual([items[0], items[9]])
    expect(result.failures.map(({ item }) => item)).toEqual(items.slice(1, 9))
    expect(tags(result)).toEqual([
      "InvalidDn",
      "NoSuchObject",
      ...Array(4).fill("InvalidEntry"),
      "ObjectClassViolation",
      "EntryAlreadyExists"
    ])
    expect(yield* Effect.promise(() => slapd.dns("(&(sn=S)(cn=a*))"))).toEqual([`cn=a1,${base}`, `cn=a7,${base}`])
    expect([progress.length, progress.at(-1)]).toEqual([10, { done: 10, succeeded: 2, failed: 8, total: 10 }])
    expect(yield* ldap.addMany([])).toEqual({ successes: [], failures: [] })
    expect(tags(yield* ldap.deleteMany([items[0]], { concurrency: 0 }))).toEqual(["InvalidConfig"])
    expect((yield* ldap.deleteMany(items[0].dn)).successes).toEqual([items[0].dn])
  })
)

it.scopedLive("sends nothing after the first failure with stopOnError", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const items = [`cn=b1,${base}`, `cn=b2,ou=missing,${base}`, `cn=b3,${base}`].map((dn) => person(dn))
    const result = yield* ldap.addMany(items, { stopOnError: true, concurrency: 8 })
    expect([result.successes, tags(result)]).toEqual([[items[0]], ["NoSuchObject", "NotAttempted"]])
    expect(yield* seen(items[2].dn)).toBeUndefined()
  })
)

it.scopedLive("adds parents first and deletes children first, even where a parent names its child", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const top = `ou=tree,${base}`
    const items = [
      person(`cn=x,OU=Mid, ${top}`),
      unit(`ou=mid,${top}`),
      person(`cn=y,${top}`),
      unit(top, { seeAlso: `cn=y,${top}` })
    ]
    expect(yield* ldap.addMany(items)).toEqual({ successes: items, failures: [] })
    expect(yield* Effect.promise(() => slapd.dns("(objectClass=*)", top))).toHaveLength(4)
    expect(yield* ldap.deleteMany(items.toReversed())).toEqual({ successes: items.toReversed(), failures: [] })
    expect(yield* seen(top)).toBeUndefined()
  })
)

it.scopedLive("keeps a bounded window, and holds back a group until its member is there", () =>
  Effect.gen(function* () {
    const relay = yield* scopedRelay(slapd.port, { record: true })
    const ldap = yield* connect(slapd, { url: relay.url, pool: { max: 1 } })
    const added = () =>
      decodeRequests(relay.recorded("toServer")).flatMap(({ operation, dn }) =>
        operation === "add" ? dn.split(",")[0] : []
      )
    const group = Entry.make(`cn=wg,${base}`, { objectClass: "groupOfNames", member: `CN=W0, ${base}` })
    const [first, ...rest] = [0, 1, 2, 3, 4].map((n) => person(`cn=w${n},${base}`))
    relay.stall("toClient")
    const batch = yield* Effect.fork(ldap.addMany([first, group, ...rest], { concurrency: 3 }))
    yield* until(async () => (await slapd.dns("(cn=w*)")).length >= 3)
    expect(added()).toEqual(["cn=w0", "cn=w1", "cn=w2"])
    relay.resume()
    expect((yield* batch).failures).toEqual([])
  })
)

it.scopedLive("ends as if the changes had gone one by one", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const path = fc.array(fc.constantFrom("ou=a", "ou=b", "ou=c"), { minLength: 1, maxLength: 3 })
    const step = fc.record({
      kind: fc.constantFrom("add", "add", "add", "modify", "delete", "move"),
      at: path,
      to: path,
      n: fc.nat(99)
    })
    for (const [round, steps] of fc
      .sample(fc.array(step, { minLength: 150, maxLength: 150 }), { seed: 7, numRuns: 6 })
      .entries()) {
      const run = (concurrency: number) =>
        Effect.gen(function* () {
          const top = `ou=r${round}c${concurrency},${base}`
          const dn = (rdns: Array<string>) => [...rdns, top].join(",")
          const changes = steps.map(({ kind, at, to, n }) => {
            if (kind === "add") return Change.add(unit(dn(at), { description: n }))
            if (kind === "modify")
              return Change.modify(dn(at), [{ operation: "replace", attribute: "description", values: n }])
            return kind === "delete"
              ? Change.delete(dn(at))
              : Change.modifyDn(dn(at), to[0], { newParent: dn(to.slice(1)) })
          })
          const { failures } = yield* ldap.apply([unit(top), ...changes], { concurrency })
          const tree = yield* Effect.promise(() => slapd.ldapsearch({ base: top, attributes: ["description"] }))
          return {
            failures: failures.map(({ item, error }) => [changes.indexOf(item as Change.Change), error._tag]),
            tree: tree.map(({ dn, attributes }) => `${dn.replace(top, "")} ${attributes.description}`).sort()
          }
        })
      const oneByOne = yield* run(1)
      expect(oneByOne.tree.length).toBeGreaterThan(3)
      expect(yield* run(64)).toEqual(oneByOne)
    }
  })
)

it.scopedLive("updates only what was edited, never creates, and sends nothing for an unchanged entry", () =>
  Effect.gen(function* () {
    const relay = yield* scopedRelay(slapd.port)
    const ldap = yield* connect(slapd, { url: relay.url })
    const dn = `cn=u,${base}`
    yield* ldap.addMany([person(dn, { title: "Old", mail: ["a@x", "b@x"], description: "d", l: "Here" })])
    const read = Option.getOrThrow(yield* ldap.get(dn))
    const sent = relay.bytesToServer
    expect([(yield* ldap.update([read])).successes, relay.bytesToServer]).toEqual([[read], sent])

    yield* Effect.promise(() => slapd.ldapmodify(`dn: ${dn}\nchangetype: modify\nreplace: title\ntitle: Theirs\n`))
    yield* ldap.update([read.pipe(Entry.add("mail", "c@x"), Entry.remove("mail", "a@x"), Entry.remove("description"))])
    const fresh = [Entry.make(dn, { sn: "New", l: [] }).pipe(Entry.add("mail", "d@x")), person(`cn=ghost,${base}`)]
    expect(tags(yield* ldap.update(fresh))).toEqual(["NoSuchObject"])
    expect(yield* seen(dn)).toEqual({
      objectclass: ["inetOrgPerson"],
      cn: ["u"],
      sn: ["New"],
      title: ["Theirs"],
      mail: ["b@x", "c@x", "d@x"]
    })
  })
)

it.scopedLive("fails an update if someone else changed the entry since it was read", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const dn = `cn=v,${base}`
    yield* ldap.addMany([person(dn)])
    const read = Option.getOrThrow(yield* ldap.get(dn, { extraAttributes: ["entryCSN"] }))
    const retitle = (entry: Entry.Entry, title: string) =>
      Effect.map(ldap.update([Entry.replace(entry, "title", title)], { ifUnchanged: true }), tags)
    expect(yield* retitle(read, "first")).toEqual([])
    expect(yield* retitle(read, "second")).toEqual(["AssertionFailed"])
    expect(yield* retitle(Option.getOrThrow(yield* ldap.get(dn)), "third")).toEqual(["InvalidEntry"])
    expect((yield* seen(dn)).title).toEqual(["first"])
  })
)

it.scopedLive("rewrites, upserts and adds elsewhere an entry that came with operational attributes", () =>
  Effect.gen(function* () {
    const other = yield* scopedSlapd()
    const [here, there] = yield* Effect.all([connect(slapd, { extraAttributes: ["+"] }), connect(other)])
    const dn = `cn=r,${base}`
    yield* here.addMany([person(dn, { title: "Mine", description: "d", userPassword: "pw" })])
    const read = Option.getOrThrow(yield* here.get(dn))
    expect(Entry.names(read)).toEqual(expect.arrayContaining(["entryUUID", "hasSubordinates"]))

    yield* Effect.promise(() =>
      slapd.ldapmodify(`dn: ${dn}\nchangetype: modify\nreplace: title\ntitle: Theirs\n-\nadd: mail\nmail: m@x\n`)
    )
    expect(tags(yield* here.rewrite([read.pipe(Entry.remove("description"), Entry.add("l", "Oslo"))]))).toEqual([])
    expect(yield* seen(dn)).toMatchObject({ title: ["Mine"], mail: ["m@x"], l: ["Oslo"] })
    expect(yield* seen(dn)).not.toHaveProperty("description")

    expect(tags(yield* there.addMany([read]))).toEqual([])
    expect(
      tags(yield* there.upsert([Entry.replace(read, "title", "Again"), person(`cn=r2,${base}`, { title: "Again" })]))
    ).toEqual([])
    expect(yield* Effect.promise(() => other.dns("(title=Again)"))).toEqual([dn, `cn=r2,${base}`])
    expect(
      tags(yield* there.addMany([person(`cn=r3,${base}`, { entryUUID: Entry.values(read, "entryUUID") })]))
    ).toEqual(["ConstraintViolation"])
  })
)

it.scopedLive("streams outcomes in order, reads only so far ahead, and fails with its input after the last", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    let pulled = 0
    const endless = Stream.iterate(0, (n) => n + 1).pipe(
      Stream.map((n) => (pulled++, Change.delete(`cn=none${n},${base}`)))
    )
    const first = yield* Stream.runCollect(Stream.take(ldap.applyStream(endless), 3))
    expect(Chunk.toArray(first).map(({ _tag, item }) => `${_tag} ${item.dn.slice(3, 8)}`)).toEqual([
      "Failure none0",
      "Failure none1",
      "Failure none2"
    ])
    expect(pulled).toBeLessThan(5000)

    const outcomes: Array<string> = []
    const broken = Stream.concat(Stream.make(person(`cn=s1,${base}`), person(`cn=s2,${base}`)), Stream.fail("bad line"))
    const error = yield* Effect.flip(
      Stream.runForEach(ldap.applyStream(broken), ({ _tag }) => Effect.sync(() => outcomes.push(_tag)))
    )
    expect([error, outcomes]).toEqual(["bad line", ["Success", "Success"]])
  })
)

it.scopedLive("upserts the same entry twice, and rewrites nothing from names without values", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const entry = person(`cn=twice,${base}`, { title: "T" }).pipe(Entry.add("mail", "u@x"), Entry.remove("l"))
    expect(tags(yield* ldap.upsert([entry, entry]))).toEqual([])
    expect(tags(yield* ldap.rewrite(yield* ldap.search({ base: entry.dn, typesOnly: true })))).toEqual([])
    const slip = [{ operation: "replace", attribute: "mail", value: "x" } as const]
    expect((yield* Effect.flip(ldap.connection.modify(entry.dn, slip)))._tag).toBe("InvalidEntry")
    expect(yield* seen(entry.dn)).toMatchObject({ title: ["T"], mail: ["u@x"] })
  })
)

it.scopedLive("accounts for every item although its progress callback fails", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const missing = Array.from({ length: 300 }, (_, n) => `cn=absent${n},${base}`)
    for (const onProgress of [() => Effect.fail(Option.none()), () => Promise.reject(new Error("no")), 1 as never]) {
      const result = yield* Logger.withMinimumLogLevel(ldap.deleteMany(missing, { onProgress }), LogLevel.None)
      expect([result.successes.length, result.failures.length]).toEqual([0, 300])
    }
  })
)

it.scopedLive("holds back a write that must follow an unanswered one", () =>
  Effect.gen(function* () {
    const server = yield* scopedScripted(({ operation }, reply) => operation === "add" && reply.result())
    const ldap = yield* connect(slapd, { url: server.url })
    const changes = [Change.delete(`ou=x,${base}`), unit(`ou=child,ou=x,${base}`)]
    expect(tags(yield* ldap.apply(changes, { timeout: 300 }))).toEqual(["OutcomeUnknown", "NotAttempted"])
  })
)
