import { expect, it } from "@effect/vitest"
import { Effect, Inspectable, Redacted, Stream } from "effect"
import { Entry } from "effect-ldap"
import { inspect } from "node:util"
import { connect, sharedSlapd } from "../support/directory.js"
import { watchBehaviour } from "./behaviour.js"
import { catchUp, collectLog, describeEvent, ldif, makeStore, watching, write } from "./support.js"

const slapd = sharedSlapd()
const base = "ou=people,dc=example,dc=com"

watchBehaviour(slapd, () => connect(slapd))

it.scopedLive("reports each of several quick writes to one entry, with the values of that moment", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    const watch = yield* watching(connection, { base })
    yield* watch.upTo("CaughtUp")
    const dn = `cn=brief,${base}`
    const shouted = "cn=brief,OU=PEOPLE,dc=example,dc=com"
    yield* write(
      slapd,
      ldif.person(dn),
      ldif.describe(shouted, "1"),
      ldif.describe(dn, "2"),
      ldif.move(dn, "cn=Brief"),
      ldif.delete(dn)
    )
    expect(yield* watch.upTo("Delete")).toEqual([
      "Add cn=brief,ou=people",
      "Modify cn=brief,ou=people",
      "Modify cn=brief,ou=people",
      "Rename cn=brief,ou=people > cn=Brief,ou=people",
      "Delete cn=Brief,ou=people"
    ])
    const modified = watch.events.filter((event) => event._tag === "Modify")
    expect(modified.map(({ entry }) => Entry.values(entry, "description"))).toEqual([["1"], ["2"]])
  })
)

it.scopedLive("names an entry by its entryUUID, and prints an event without its cookie or a password", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    const query = { base: `uid=alice,${base}`, scope: "base" } as const
    const [, event] = yield* catchUp(connection, query)
    const [witnessed] = yield* Effect.promise(() => slapd.ldapsearch({ ...query, attributes: ["entryUUID"] }))
    expect(event).toMatchObject({ _tag: "Add", id: witnessed.attributes.entryuuid[0], dn: query.base })
    for (const text of [inspect(event, { depth: 9 }), Inspectable.format(event)]) {
      expect(text).toContain("Alice Archer")
      expect(text).not.toMatch(/alicepw|ldapwatch/)
    }
  })
)

it.scopedLive("watches as the identity of `runAs`", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    const bob = { bindDn: `uid=bob,${base}`, password: Redacted.make("bobpw") }
    const events = yield* connection.runAs(bob, catchUp(connection, { base, attributes: ["userPassword"] }))
    const readable = events.filter((event) => "entry" in event && Entry.has(event.entry, "userPassword"))
    expect(readable.map(describeEvent)).toEqual(["Add uid=bob,ou=people"])
  })
)

it.scopedLive("refuses bad options", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    for (const [options, tag, words] of [
      [undefined, "InvalidConfig", "expected an object"],
      [{ base: "people" }, "InvalidDn", "people"],
      [{ base, filter: "(cn=" }, "InvalidFilter", "(cn="],
      [{ base, scope: "all" }, "InvalidConfig", "`scope`"],
      [{ base, cookie: Buffer.from("x") }, "InvalidConfig", "`cookie`"],
      [{ base, checkpoint: { key: "k" } }, "InvalidConfig", "`checkpoint.store`"],
      [{ base, checkpoint: null }, "InvalidConfig", "`checkpoint.store`"],
      [{ base, checkPoint: {} }, "InvalidConfig", "it is spelled `checkpoint`"],
      [null, "InvalidConfig", "expected an object"],
      [{ base, searchFilter: "(cn=*)" }, "InvalidConfig", "it is spelled `filter`"],
      [{ base, checkpoint: "k" }, "InvalidConfig", "`checkpoint`"],
      [
        { base, checkpoint: { ...makeStore().checkpoint, autocommit: false } },
        "InvalidConfig",
        "`checkpoint.autocommit`"
      ],
      [{ base, compareInterval: -1 }, "InvalidConfig", "`compareInterval`"],
      [{ base, pollInterval: 0 }, "InvalidConfig", "`pollInterval`"],
      [{ base, retry: 3 }, "InvalidConfig", "`retry`"]
    ] as const) {
      const error = yield* Effect.flip(Stream.runDrain(connection.watch(options as any)))
      expect(error).toMatchObject({ _tag: tag, message: expect.stringContaining(words) })
    }
  })
)

it.scopedLive("warns of keys that are no options of its own", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    const log = yield* collectLog
    const options = { base, sizeLimit: 1, checkpoint: { ...makeStore().checkpoint, owner: "me" } }
    yield* catchUp(connection, options)
    expect(log).toEqual([expect.stringMatching(/`watch`.*sizeLimit/), expect.stringMatching(/`checkpoint`.*owner/)])
  })
)
