// Changes of which OpenLDAP sends no message.
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Redacted, Stream } from "effect"
import { Entry } from "effect-ldap"
import { gunzipSync } from "node:zlib"
import { connect, scopedSlapd, sharedSlapd, until } from "../support/directory.js"
import {
  catchUp,
  collectLog,
  describeEvent,
  editCookie,
  ldif,
  makeStore,
  Mirror,
  watching,
  withOverlays,
  write
} from "./support.js"

const bob = { bindDn: "uid=bob,ou=people,dc=example,dc=com", password: Redacted.make("bobpw") }
const slapd = sharedSlapd(
  withOverlays(`
access to dn.regex="^ou=hidden[^,]*,.*" by * none
access to dn.regex="ou=nocsn" attrs=entryCSN by * none
access to dn.regex="ou=nocsn" by * read
access to dn.regex="^cn=guarded," by group="cn=readers,ou=groups,dc=example,dc=com" read by * none`)
)

let units = 0
const setUp = (name = "u") =>
  Effect.gen(function* () {
    const base = `ou=${name}${++units},${slapd.base}`
    const [ann, cy] = [`cn=ann,${base}`, `cn=cy,${base}`]
    yield* write(slapd, ldif.unit(base), ldif.person(ann), ldif.person(cy))
    const { connection } = yield* connect(slapd, bob)
    const short = (texts: ReadonlyArray<string>) => texts.map((text) => text.replaceAll(`,ou=${name}${units}`, ""))
    const run = (options: object) =>
      Effect.map(catchUp(connection, { base, ...options }), (events) => short(events.map(describeEvent)))
    return { base, ann, cy, connection, short, run, options: { base, pollInterval: 20 } }
  })

/** The overlays write after the result. */
const settled = (filter: string, base: string, count: number) =>
  until(async () => (await slapd.dns(filter, base)).length === count)

it.scopedLive("follows members that refint drops or renames, wherever their entries are", () =>
  Effect.gen(function* () {
    const { base, ann, cy, connection, options, short } = yield* setUp()
    const far = `cn=far,ou=people,${slapd.base}`
    yield* write(slapd, ldif.person(far), ldif.group(`cn=team,${base}`, ann, cy, far))
    const watch = yield* watching(connection, { ...options, filter: "(cn=team)" })
    yield* watch.upTo("CaughtUp")
    for (const record of [ldif.delete(cy), ldif.move(ann, "cn=anna"), ldif.delete(far)]) {
      yield* write(slapd, record)
      expect(short(yield* watch.upTo("Modify"))).toEqual(["Modify cn=team"])
      yield* watch.mirror.matches(slapd, { base, filter: "(cn=team)", attributes: ["member"] })
    }
  })
)

it.scopedLive("follows memberOf, as a value and in the filter", () =>
  Effect.gen(function* () {
    const { base, ann, cy, connection, options } = yield* setUp()
    const team = `cn=team,${base}`
    yield* write(slapd, ldif.group(team, ann))
    const queries = [
      { base, attributes: ["memberOf"] },
      { base, filter: `(memberOf=${team})` }
    ]
    const watches = yield* Effect.forEach(queries, (query) => watching(connection, { ...options, ...query }))
    for (const watch of watches) yield* watch.upTo("CaughtUp")
    yield* write(slapd, ldif.set(team, "member", cy))
    yield* settled(`(&(cn=cy)(memberOf=${team}))`, base, 1)
    for (const [at, { mirror }] of watches.entries()) yield* mirror.matches(slapd, queries[at])
  })
)

it.scopedLive("follows an entry whose hidden parent is renamed, moved out and moved in", () =>
  Effect.gen(function* () {
    const { base, connection, options, short } = yield* setUp()
    const outside = `ou=people,${slapd.base}`
    yield* write(slapd, ldif.unit(`ou=hidden,${base}`), ldif.person(`cn=kid,ou=hidden,${base}`))
    const watch = yield* watching(connection, options)
    expect(short(yield* watch.upTo("CaughtUp"))).not.toContain("Add ou=hidden")
    for (const [record, expected] of [
      [ldif.move(`ou=hidden,${base}`, "ou=hidden2"), "Rename cn=kid,ou=hidden > cn=kid,ou=hidden2"],
      [ldif.move(`ou=hidden2,${base}`, "ou=hidden2", outside), "Delete cn=kid,ou=hidden2"],
      [ldif.move(`ou=hidden2,${outside}`, "ou=hidden3", base), "Add cn=kid,ou=hidden3"]
    ]) {
      yield* write(slapd, record)
      const events = short(yield* watch.upTo(expected.split(" ")[0]))
      expect(events.filter((text) => text !== "CaughtUp")).toEqual([expected])
    }
  })
)

it.scopedLive("follows an entry that access rules show and hide", () =>
  Effect.gen(function* () {
    const { base, ann, connection, options, short } = yield* setUp()
    const readers = `cn=readers,ou=groups,${slapd.base}`
    yield* write(slapd, ldif.person(`cn=guarded,${base}`), ldif.group(readers, ann))
    const watch = yield* watching(connection, options)
    yield* watch.upTo("CaughtUp")
    yield* write(slapd, ldif.set(readers, "member", bob.bindDn))
    expect(short(yield* watch.upTo("Add"))).toEqual(["Add cn=guarded"])
    yield* write(slapd, ldif.set(readers, "member", ann))
    expect(short(yield* watch.upTo("Delete"))).toEqual(["Delete cn=guarded"])
  })
)

const roundTrip = (base: string, change: (dn: string) => string) => {
  const [unit, away] = [`ou=trip,${base}`, `ou=trip,${slapd.base}`]
  return write(
    slapd,
    ldif.move(unit, "ou=trip", slapd.base),
    change(`cn=kid,${away}`),
    ldif.move(away, "ou=trip", base),
    ldif.describe(`cn=cy,${base}`, "later")
  )
}

it.scopedLive("sees a write to an entry that left the base and came back while the handler was busy", () =>
  Effect.gen(function* () {
    const { base, connection } = yield* setUp()
    yield* write(slapd, ldif.unit(`ou=trip,${base}`), ldif.person(`cn=kid,ou=trip,${base}`))
    const mirror = new Mirror()
    const [busy, free] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    yield* connection.watch({ base, compareInterval: "1 hour" }).pipe(
      Stream.runForEach((event) => {
        mirror.apply(event)
        return event._tag === "CaughtUp"
          ? Effect.zipRight(Deferred.succeed(busy, undefined), Deferred.await(free))
          : Effect.void
      }),
      Effect.forkScoped
    )
    yield* busy
    yield* roundTrip(base, (dn) => ldif.describe(dn, "changed abroad"))
    yield* Deferred.succeed(free, undefined)
    yield* mirror.matches(slapd, { base })
  })
)

it.scopedLive("gives a job what changed unreported between its runs, once", () =>
  Effect.gen(function* () {
    const { base, ann, cy, connection, run } = yield* setUp()
    yield* write(slapd, ldif.group(`cn=team,${base}`, ann, cy))
    const { checkpoint } = makeStore()
    const { cookie } = (yield* catchUp(connection, { base, checkpoint })).at(-1)!
    yield* write(slapd, ldif.delete(cy))
    yield* settled(`(member=${cy})`, base, 0)
    for (const options of [{ cookie }, { checkpoint }]) {
      expect(yield* run(options)).toEqual(["Delete cn=cy", "Modify cn=team", "CaughtUp"])
    }
    expect(yield* run({ checkpoint })).toEqual(["CaughtUp"])
  })
)

it.scopedLive("resumes with every change and no other, though entryCSN is hidden", () =>
  Effect.gen(function* () {
    const { base, ann, cy, connection, run } = yield* setUp("nocsn")
    const log = yield* collectLog
    yield* write(slapd, ldif.person(`cn=same,${base}`))
    const { cookie } = (yield* catchUp(connection, { base })).at(-1)!
    yield* write(slapd, ldif.describe(ann, "new"), ldif.delete(cy), ldif.person(`cn=fresh,${base}`))
    const expected = ["Add cn=fresh", "CaughtUp", "Delete cn=cy", "Modify cn=ann"]
    expect((yield* run({ cookie })).sort()).toEqual(expected)
    // A restart empties the session log, so that the server lists what is present in place of what has gone.
    yield* Effect.promise(() => slapd.restart())
    expect((yield* run({ cookie })).sort()).toEqual(expected)
    expect(log.join()).not.toContain("entryCSN")

    const withoutDigests = editCookie(cookie, { digests: undefined })
    expect(yield* run({ cookie: withoutDigests })).toEqual(expect.arrayContaining([...expected, "Modify cn=same"]))
    expect(log.join()).toContain("entryCSN")
  })
)

it.scopedLive("stores nothing that a password could be guessed from, and still delivers its change", () =>
  Effect.gen(function* () {
    const { base, ann, connection } = yield* setUp("nocsn")
    const log = yield* collectLog
    const digestsOf = (cookie: string) =>
      JSON.parse(gunzipSync(Buffer.from(cookie.split(".")[2], "base64url")).toString()).digests
    const change = (from: string, to: string) =>
      Effect.gen(function* () {
        yield* write(slapd, ldif.set(ann, "userPassword", from))
        const { cookie } = (yield* catchUp(connection, { base })).at(-1)!
        yield* write(slapd, ldif.set(ann, "userPassword", to))
        const events = yield* catchUp(connection, { base, cookie })
        expect(events.flatMap((event) => ("entry" in event ? Entry.values(event.entry, "userPassword") : []))).toEqual([
          to
        ])
        return [cookie, events.at(-1)!.cookie].map(digestsOf)
      })
    yield* change("{SSHA}b25lIGhhc2ggYW5kIGl0cyBzYWx0ISEh", "{SSHA}YW5vdGhlciBoYXNoIGFuZCBzYWx0ISEh")
    expect(log).toEqual([])
    const [before, after] = yield* change("first", "second")
    expect(after).toEqual(before)
    expect(log).toEqual([expect.stringContaining("entryCSN")])
  })
)

it.scopedLive("says so, and goes on, when the search outgrows the server's limit", () =>
  Effect.gen(function* () {
    const server = yield* scopedSlapd({ sizeLimit: 2 })
    const { connection } = yield* connect(server, bob)
    const base = `ou=people,${server.base}`
    const log = yield* collectLog
    const watch = yield* watching(connection, { base, scope: "one", pollInterval: 20 })
    yield* watch.upTo("CaughtUp")
    yield* write(server, ldif.person(`cn=third,${base}`))
    yield* until(() => log.join().includes("could not compare"))
    yield* write(server, ldif.delete(`cn=third,${base}`))
    expect(yield* watch.upTo("Delete")).toEqual(["Add cn=third,ou=people", "Delete cn=third,ou=people"])
  })
)
