import { expect, it } from "@effect/vitest"
import { Effect, Either, Stream } from "effect"
import { Csv, Entry, Sync } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"

const slapd = sharedSlapd()
const people = "ou=people,dc=example,dc=com"
const witnessed = (base: string) => Effect.promise(async () => (await slapd.ldapsearch({ base }))[0].bytes)

it.scopedLive("feeds upsert and Sync.plan", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const mapping = { dn: `uid={uid},${people}`, constants: { objectClass: "inetOrgPerson" } }
    const staff = (title: string) => `uid;cn;sn;employeeNumber;title\n"a,b";Zoë;Z;007;${title}\n`
    const dn = `uid=a\\,b,${people}`
    for (const title of ["Lead", ""]) {
      expect((yield* ldap.upsert(Either.getOrThrow(Csv.parse(staff(title), mapping)))).failures).toEqual([])
      expect(yield* witnessed(dn)).toMatchObject({ employeenumber: [Buffer.from("007")], title: [Buffer.from("Lead")] })
    }
    const source = Csv.decode(Stream.succeed(Buffer.from(staff(""))), mapping)
    const plan = yield* Sync.plan({ source, target: ldap, attributes: ["cn", "sn", "employeeNumber", "title"] })
    expect(plan.summary).toMatchObject({ added: 0, modified: 1 })
    expect((yield* ldap.apply(plan.changes)).failures).toEqual([])
    expect(yield* witnessed(dn)).not.toHaveProperty("title")
  })
)

const carriers: Record<string, (entry: Entry.Entry) => Entry.Entry> = {
  CSV: (entry) => Either.getOrThrow(Csv.parse(Csv.format([entry], { secrets: true })))[0],
  JSON: (entry) =>
    Either.getOrThrow(Entry.fromObject(JSON.parse(JSON.stringify(Entry.toObject(entry, { secrets: true })))))
}

for (const [name, carry] of Object.entries(carriers)) {
  it.scopedLive(`an export in ${name} goes back to the server whole, as an add and as a rewrite`, () =>
    Effect.gen(function* () {
      const ldap = yield* connect(slapd)
      const dn = `cn=${name},${people}`
      const original = Entry.make(dn, {
        objectClass: "inetOrgPerson",
        cn: name,
        sn: "=1+1",
        telephoneNumber: "+1 555 0100",
        mail: ["a@example.com", "b@example.com"],
        jpegPhoto: Buffer.of(255, 216, 0),
        audio: Buffer.from("a\0b"),
        l: Buffer.from("base64:/9g="),
        description: "base64:/9g=",
        userPassword: "hunter2 "
      })
      expect((yield* ldap.addMany([original])).failures).toEqual([])
      const before = yield* witnessed(dn)
      const [exported] = yield* ldap.search({ base: dn, attributes: ["*", "+"] })
      yield* ldap.connection.delete(dn)
      for (let round = 0; round < 2; round++) {
        expect((yield* ldap.upsert([carry(exported)])).failures).toEqual([])
        expect(yield* witnessed(dn)).toEqual(before)
      }
    })
  )
}
