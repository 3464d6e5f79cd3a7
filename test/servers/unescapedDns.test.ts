import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Change, Entry, Models } from "effect-ldap"
import { setTimeout as sleep } from "node:timers/promises"
import { dnsOf } from "../support/directory.js"
import { as, base, byTemplate, dnOf, password, person, smallServer } from "./smallServer.js"

const people = `ou=People,${base}`
const staff = `cn=staff,ou=Groups,${base}`

for (const name of ["ann+lab@example.com", "Lind, Ann", 'Ann "Red', "EXAMPLE\\ann", "#1 <ann>;x"]) {
  describe(`the DN uid=${name}, as a server pasted it together`, () => {
    const dn = dnOf(name)
    const entries = {
      [dn]: { ...person("ann"), uid: name, title: "Clerk" },
      [staff]: { objectClass: "groupOfNames", cn: "staff", member: dn }
    }
    const found = Effect.gen(function* () {
      const server = yield* smallServer({ entries })
      const ldap = yield* server.connect()
      const [ann] = yield* Stream.runCollect(ldap.searchStream({ filter: "(cn=ann)" }))
      const sent = (effect: Effect.Effect<unknown, unknown>, operation: string) =>
        Effect.map(server.during(effect), (requests) =>
          requests.filter((request) => request.operation === operation && request.dn !== "")
        )
      return { server, ldap, ann, sent }
    })

    it.scopedLive("goes back as it came, by every verb", () =>
      Effect.gen(function* () {
        const { ldap, ann, sent } = yield* found
        const { connection } = ldap
        const typed = ldap.model(Models.InetOrgPerson)
        const [typedAnn] = yield* typed.search()
        const retitled = Entry.replace(ann, "title", "Chief")
        const verbs: Array<readonly [string, Effect.Effect<unknown, unknown>]> = [
          ["bind", connection.runAs(as(dn), Effect.void)],
          ["search", Effect.flatten(ldap.get(dn))],
          ["search", Effect.flatten(typed.get(dn))],
          ["compare", connection.compare(dn, "sn", "Lind")],
          ["modify", ldap.update([retitled])],
          ["modify", ldap.rewrite([retitled])],
          ["modify", typed.update([{ target: typedAnn, set: { displayName: "Ann" } }])],
          ["add", ldap.upsert([retitled])],
          ["delete", connection.delete(dn)],
          ["delete", ldap.deleteMany([ann])],
          ["delete", ldap.apply([Change.delete(dn)])],
          ["delete", ldap.deleteTree(ann)],
          ["delete", ldap.deleteTree(people)],
          ["modifyDn", ldap.rename(ann, "uid=new")],
          ["modifyDn", ldap.move(dn, "uid=new", base)]
        ]
        for (const [index, [operation, verb]] of verbs.entries()) {
          expect(dnsOf(yield* sent(verb, operation)), `${index}: ${operation}`).toEqual([dn])
        }
        expect((yield* ldap.authenticate("ann", password)).dn).toBe(dn)
        yield* connection.checkPassword(dn, password)
      })
    )

    it.scopedLive("is deleted before its parent", () =>
      Effect.gen(function* () {
        const server = yield* smallServer({
          entries: { [people]: { objectClass: "organizationalUnit" }, ...entries },
          habit: ({ operation, dn }) => operation === "delete" && sleep(20).then(() => deleted.push(dn))
        })
        const deleted: Array<string> = []
        yield* (yield* server.connect()).deleteTree(people)
        expect(deleted).toEqual([dn, people])
      })
    )

    it.scopedLive("has its true parent in a rename or a copy, and can be a parent", () =>
      Effect.gen(function* () {
        const { ldap, ann, sent } = yield* found
        for (const relocate of [ldap.rename, ldap.copy]) {
          const entry = yield* relocate(ann, "uid=new")
          expect([entry.dn, Entry.values(entry, "uid")]).toEqual([dnOf("new"), ["new"]])
        }
        expect((yield* ldap.move(staff, "cn=staff", ann)).dn).toBe(`cn=staff,${dn}`)
        expect(dnsOf(yield* sent(ldap.copy(staff, "cn=staff", ann), "add"))).toEqual([`cn=staff,${dn}`])
      })
    )

    it.scopedLive("can be followed from a group, and written to one", () =>
      Effect.gen(function* () {
        const server = yield* smallServer({ entries })
        const ldap = yield* server.connect()
        const [member] = Entry.values(yield* Effect.flatten(ldap.get(staff)), "member")
        expect(dnsOf(Option.toArray(yield* ldap.get(member)))).toEqual([dn])
        const add = ldap.connection.modify(staff, [{ operation: "add", attribute: "member", values: member }])
        expect((yield* server.during(add))[0].bytes.includes(dn)).toBe(true)
      })
    )

    it.scopedLive("logs in by template where who-am-I gives it", () =>
      Effect.gen(function* () {
        const server = yield* smallServer({
          entries,
          names: ["ann@example.com"],
          habit: ({ operation }, reply) => operation === "extended" && reply.extended({ value: `dn:${dn}` })
        })
        const ldap = yield* server.connect({ ...byTemplate, loginTemplate: "{login}@example.com" })
        expect((yield* ldap.authenticate("ann", password)).dn).toBe(dn)
      })
    )

    it.scopedLive("excuses no malformed text of the caller's", () =>
      Effect.gen(function* () {
        const { ldap, server } = yield* found
        for (const own of [dnOf(`x${name}+`), `cn=a+b,${dn}`, `,${dn}`]) {
          const refused = Effect.map(Effect.flip(ldap.connection.delete(own)), ({ _tag }) =>
            expect(_tag).toBe("InvalidDn")
          )
          expect(yield* server.during(refused)).toEqual([])
        }
      })
    )
  })
}
