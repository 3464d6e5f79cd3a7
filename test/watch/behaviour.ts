import { expect, it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import { Entry, type LdapExpressService } from "effect-ldap"
import type { ServerDetails, Witnesses } from "../support/witnesses.js"
import { catchUp, describeEvent, ldif, Mirror, watching, write } from "./support.js"

/** What a watch does on every kind of server. Each test works in a unit of its own, and names are in lower case. */
export const watchBehaviour = (
  server: ServerDetails & Witnesses,
  connect: () => Effect.Effect<LdapExpressService, unknown, Scope.Scope>
): void => {
  let units = 0
  const setUp = Effect.gen(function* () {
    const top = `ou=watch${++units},${server.base}`
    const base = `ou=in,${top}`
    yield* write(server, ldif.unit(top), ldif.unit(base))
    const { connection } = yield* connect()
    /** Active Directory writes `CN=`. */
    const plain = (events: ReadonlyArray<string>) =>
      events.map((text) => text.replace(/(cn|ou)=/gi, "").replace(/,in,watch\d+|,watch\d+/g, ""))
    return { top, base, connection, plain, options: { base, pollInterval: 100 } }
  })

  it.scopedLive("gives the entries, and then each add, modify, rename and delete", () =>
    Effect.gen(function* () {
      const { base, connection, options, plain } = yield* setUp
      const watch = yield* watching(connection, { ...options, attributes: ["sn", "description"] })
      expect(plain(yield* watch.upTo("CaughtUp"))).toEqual([
        "ReloadStarted initial",
        "Add in",
        "ReloadFinished",
        "CaughtUp"
      ])
      for (const [record, expected] of [
        [ldif.person(`cn=ann,${base}`), "Add ann"],
        [ldif.describe(`cn=ann,${base}`, "Zoë"), "Modify ann"],
        [ldif.move(`cn=ann,${base}`, "cn=anna"), "Rename ann > anna"],
        [ldif.describe(`cn=anna,${base}`), "Modify anna"],
        [ldif.delete(`cn=anna,${base}`), "Delete anna"]
      ]) {
        yield* write(server, record)
        expect(plain(yield* watch.upTo(expected.split(" ")[0]))).toEqual([expected])
      }
      const changes = watch.events.slice(4).filter((event) => "id" in event)
      expect(new Set(changes.map(({ id }) => id)).size).toBe(1)
      const entries = changes.flatMap((event) => ("entry" in event ? [event.entry] : []))
      expect(entries.map((entry) => Entry.values(entry, "description").join())).toEqual(["", "Zoë", "Zoë", ""])
      expect(entries.map((entry) => [...Entry.names(entry)].sort().join())).toEqual([
        "sn",
        "description,sn",
        "description,sn",
        "sn"
      ])
    })
  )

  it.scopedLive("reports what happened while it was away, and nothing else", () =>
    Effect.gen(function* () {
      const { base, connection, options, plain } = yield* setUp
      yield* write(server, ...["same", "changed", "old", "gone"].map((name) => ldif.person(`cn=${name},${base}`)))
      const { cookie } = (yield* catchUp(connection, options)).at(-1)!
      yield* write(
        server,
        ldif.describe(`cn=changed,${base}`, "x"),
        ldif.move(`cn=old,${base}`, "cn=new"),
        ldif.delete(`cn=gone,${base}`),
        ldif.person(`cn=fresh,${base}`)
      )
      const events = yield* catchUp(connection, { ...options, cookie })
      expect(plain(events.map(describeEvent)).sort()).toEqual([
        "Add fresh",
        "CaughtUp",
        "Delete gone",
        "Modify changed",
        "Rename old > new"
      ])
      const again = yield* catchUp(connection, { ...options, cookie: events.at(-1)!.cookie })
      expect(again.map(describeEvent)).toEqual(["CaughtUp"])
    })
  )

  for (const filter of [undefined, "(objectClass=person)"]) {
    it.scopedLive(`follows children whose parent is renamed, moved out and moved in, with filter ${filter}`, () =>
      Effect.gen(function* () {
        const { top, base, connection, options, plain } = yield* setUp
        yield* write(server, ldif.unit(`ou=a,${base}`), ldif.unit(`ou=b,ou=a,${base}`))
        yield* write(server, ldif.person(`cn=kid,ou=b,ou=a,${base}`))
        const watch = yield* watching(connection, { ...options, filter })
        yield* watch.upTo("CaughtUp")
        for (const [record, expected] of [
          [ldif.move(`ou=a,${base}`, "ou=z"), "Rename kid,b,a > kid,b,z"],
          [ldif.move(`ou=z,${base}`, "ou=z", top), "Delete kid,b,z"],
          [ldif.move(`ou=z,${top}`, "ou=y", base), "Add kid,b,y"]
        ]) {
          yield* write(server, record)
          const events = plain(yield* watch.upTo("CaughtUp"))
          expect(events.filter((text) => text.includes("kid"))).toEqual([expected])
          yield* watch.mirror.matches(server, { base, filter })
        }
      })
    )
  }

  it.scopedLive("adds and deletes an entry as it comes to match the filter and ceases to", () =>
    Effect.gen(function* () {
      const { base, connection, options, plain } = yield* setUp
      yield* write(server, ldif.person(`cn=ann,${base}`))
      const watch = yield* watching(connection, { ...options, filter: "(description=on)", attributes: ["sn"] })
      yield* watch.upTo("CaughtUp")
      yield* write(server, ldif.person(`cn=other,${base}`), ldif.describe(`cn=ann,${base}`, "on"))
      expect(plain(yield* watch.upTo("Add"))).toEqual(["Add ann"])
      yield* write(server, ldif.delete(`cn=other,${base}`), ldif.describe(`cn=ann,${base}`, "off"))
      expect(plain(yield* watch.upTo("Delete"))).toEqual(["Delete ann"])
    })
  )

  it.scopedLive("finds no difference of its own between a search and what the server reported", () =>
    Effect.gen(function* () {
      const { base, connection, options, plain } = yield* setUp
      const ann = `cn=ann,${base}`
      const watches = yield* Effect.forEach([undefined, ["DESCRIPTION", "entryUUID"], ["*", "+"]], (attributes) =>
        watching(connection, { ...options, scope: "one", attributes, compareInterval: 50 })
      )
      for (const watch of watches) yield* watch.upTo("CaughtUp")
      for (const [record, expected] of [
        [ldif.person(ann), "Add"],
        [ldif.describe(ann, "x"), "Modify"],
        [ldif.delete(ann), "Delete"]
      ]) {
        yield* write(server, record)
        for (const watch of watches) expect(plain(yield* watch.upTo(expected))).toEqual([`${expected} ann`])
        if (expected !== "Delete") yield* Effect.sleep(500)
      }
    })
  )

  it.scopedLive("keeps to one level", () =>
    Effect.gen(function* () {
      const { top, base, connection, options, plain } = yield* setUp
      yield* write(server, ldif.unit(`ou=a,${base}`))
      const watch = yield* watching(connection, { ...options, scope: "one" })
      yield* watch.upTo("CaughtUp")
      yield* write(server, ...[`cn=deep,ou=a,${base}`, `cn=out,${top}`, `cn=ann,${base}`].map(ldif.person))
      expect(plain(yield* watch.upTo("Add"))).toEqual(["Add ann"])
      yield* write(server, ldif.move(`cn=ann,${base}`, "cn=ann", `ou=a,${base}`))
      expect(plain(yield* watch.upTo("Delete"))).toEqual(["Delete ann"])
    })
  )

  it.scopedLive("leaves a copy that goes by DN right when two entries swap names, or a name is used again", () =>
    Effect.gen(function* () {
      const { base, connection, options } = yield* setUp
      const [a, b, c, spare] = ["a", "b", "c", "spare"].map((name) => `cn=${name},${base}`)
      yield* write(server, ...[a, b, c].flatMap((dn) => [ldif.person(dn), ldif.describe(dn, `was ${dn}`)]))
      const mirror = new Mirror()
      const before = yield* catchUp(connection, options)
      yield* write(server, ldif.move(a, "cn=spare"), ldif.move(b, "cn=a"), ldif.move(spare, "cn=b"))
      yield* write(server, ldif.delete(c), ldif.person(c))
      const after = yield* catchUp(connection, { ...options, cookie: before.at(-1)!.cookie })
      for (const event of [...before, ...after]) mirror.apply(event)
      expect(yield* mirror.matches(server, { base })).toBe(4)
    })
  )

  it.scopedLive("fails when the base is missing or moves away, and does not take that for an empty directory", () =>
    Effect.gen(function* () {
      const { top, base, connection, options } = yield* setUp
      const missing = yield* Effect.flip(catchUp(connection, { base: `ou=nowhere,${top}` }))
      expect(missing._tag).toBe("NoSuchObject")
      yield* write(server, ldif.person(`cn=ann,${base}`))
      const watch = yield* watching(connection, options)
      yield* watch.upTo("CaughtUp")
      yield* write(server, ldif.move(top, `ou=watch${units}moved`))
      expect((yield* watch.failure)._tag).toBe("NoSuchObject")
      expect(watch.events.filter(({ _tag }) => _tag === "Delete")).toEqual([])
    })
  )
}
