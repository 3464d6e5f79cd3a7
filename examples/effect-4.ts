// The library on Effect 4, with an embedded directory. In a clone:
//
//   npm run demo:v4
//
// For a real server, provide `Ldap.layerEnv` instead.
import { Console, Effect, Result, Schema } from "effect"
import { Codec, Dn, Entry, LdapExpress, Model } from "effect-ldap/v4"
import { TestDirectory } from "effect-ldap/v4/testing"

const ldif = `dn: dc=example,dc=com
objectClass: domain

dn: uid=ingrid,dc=example,dc=com
objectClass: inetOrgPerson
cn: Ingrid Jensen
sn: Jensen
roomNumber: 12
`

// Codecs are Effect 4's Schemas.
const Person = Model.make({
  objectClasses: ["inetOrgPerson"],
  fields: {
    name: Model.required(Codec.Text, { attribute: "cn" }),
    title: Model.optional(Schema.Literals(["Analyst", "Engineer"])),
    room: Model.required(Codec.Integer.check(Schema.isGreaterThan(0)), { attribute: "roomNumber" })
  }
})

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  const jensens = yield* ldap.search({ filter: "(sn=Jensen)" })
  const { successes } = yield* ldap.update(jensens.map(Entry.replace("title", "Engineer")))
  yield* Console.log(`${successes.length} updated`)

  for (const { name, room, title } of yield* ldap.model(Person).search()) {
    yield* Console.log(`${name}, ${title}, room ${room}`)
  }

  // Parsers give a Result.
  const parsed = Dn.parse("no DN")
  if (Result.isFailure(parsed)) yield* Console.log(parsed.failure._tag)
})

await Effect.runPromise(Effect.provide(program, TestDirectory.layer({ ldif })))
