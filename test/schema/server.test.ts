import { describe, expect, it } from "@effect/vitest"
import { Effect, Equal, Fiber, Option } from "effect"
import { DirectorySchema, Entry } from "effect-ldap"
import { anonymous, connect, scopedRelay, scopedSlapd, sharedSlapd, until } from "../support/directory.js"

const slapd = sharedSlapd()

describe("connection.schema", () => {
  it.scopedLive("is read on demand and once, and an interrupted read is not kept", () =>
    Effect.gen(function* () {
      const relay = yield* scopedRelay(slapd.port, { record: true })
      const { connection } = yield* connect(slapd, { url: relay.url })
      const reads = () => relay.recorded("toServer").toString().split("attributeTypes").length - 1
      expect(reads()).toBe(0)

      relay.stall("toClient")
      const interrupted = yield* Effect.fork(connection.schema)
      yield* until(() => relay.recorded("toServer").includes("subschemaSubentry"))
      const waiting = yield* Effect.fork(Effect.all([connection.schema, connection.schema], { concurrency: 2 }))
      yield* Fiber.interrupt(interrupted)
      relay.resume()

      const [schema, other] = yield* Fiber.join(waiting)
      expect(other).toBe(schema)
      expect(yield* connection.schema).toBe(schema)
      expect(reads()).toBe(1)

      const query = { base: schema.dn, scope: "base", attributes: ["+"] } as const
      const [{ attributes }] = yield* Effect.promise(() => slapd.ldapsearch(query))
      expect(schema.attributes.map(({ text }) => text)).toEqual(attributes.attributetypes)
      expect(schema.objectClasses.map(({ text }) => text)).toEqual(attributes.objectclasses)

      expect(Equal.equals(yield* connection.schemaOf(`ou=people,${slapd.base}`), schema)).toBe(true)
      expect((yield* Effect.flip(connection.schemaOf(`ou=none,${slapd.base}`)))._tag).toBe("NoSuchObject")
    })
  )

  it.scopedLive("fails when the schema is hidden, and not for good", () =>
    Effect.gen(function* () {
      const server = yield* scopedSlapd({
        globalConfig:
          'access to dn.base="cn=Subschema" attrs=entry,objectClass by * read\naccess to dn.base="" by * read'
      })
      const { connection } = yield* connect(server, anonymous)
      expect(yield* Effect.flip(connection.schema)).toMatchObject({ _tag: "InvalidSchema", dn: "cn=Subschema" })
      yield* Effect.promise(() => server.restart({ globalConfig: "" }))
      expect(Option.isSome(DirectorySchema.objectClass(yield* connection.schema, "person"))).toBe(true)
    })
  )
})

it.scopedLive("check finds a problem in exactly the entries that slapd refuses", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const schema = yield* ldap.connection.schema
    const variants: Array<Parameters<typeof Entry.make>[1]> = [
      {},
      { sn: undefined, surname: "a" },
      { sn: undefined, "sn;lang-fr": "a" },
      { displayName: "a", "displayName;lang-fr": "b" },
      { objectClass: ["2.5.6.6", "extensibleObject"], uidNumber: 1 },
      { objectClass: ["inetOrgPerson", "person"], pwdAccountLockedTime: "000001010000Z" },
      { sn: undefined },
      { uidNumber: 1 },
      { shoeSize: 1 },
      { displayName: ["a", "b"] },
      { objectClass: "extensibleObject" },
      { objectClass: ["person", "device"] },
      { objectClass: ["person", "robot"] },
      { objectClass: ["inetOrgPerson", "posixAccount"] },
      { createTimestamp: new Date() }
    ]
    const entries = variants.map((attributes, index) =>
      Entry.make(`cn=v${index},${slapd.base}`, { objectClass: "inetOrgPerson", sn: "a", ...attributes })
    )
    const { successes } = yield* ldap.addMany(entries)
    expect(successes).toEqual(entries.slice(0, 6))
    expect(entries.filter((entry) => DirectorySchema.check(schema, entry).length === 0)).toEqual(successes)
  })
)
