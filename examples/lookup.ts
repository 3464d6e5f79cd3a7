// Upgrades the connection with StartTLS, binds, and prints chosen attributes of the people who match a name.
//
//   npx tsx examples/lookup.ts "Ann Smith" mail telephoneNumber
import { NodeRuntime } from "@effect/platform-node"
import { Config, Console, Effect } from "effect"
import { Entry, Ldap, LdapExpress } from "effect-ldap"

const [name, ...attributes] = process.argv.slice(2)

if (attributes.length === 0) {
  console.error("Usage: lookup.ts NAME ATTRIBUTE...")
  process.exit(2)
}

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  const people = yield* ldap.simpleSearch(name, { attributes })
  if (people.length === 0) yield* Console.log(`No one matches "${name}".`)
  for (const person of people) {
    yield* Console.log(person.dn)
    for (const attribute of attributes)
      yield* Console.log(`  ${attribute}: ${Entry.values(person, attribute).join(", ")}`)
  }
})

const Directory = Ldap.layerConfig({
  url: Config.string("LDAP_URL"),
  startTls: Config.succeed(true),
  caPath: Config.withDefault(Config.string("LDAP_CA_PATH"), undefined),
  bindDn: Config.string("LDAP_BIND_DN"),
  password: Config.redacted("LDAP_PASSWORD"),
  base: Config.string("LDAP_BASE"),
  searchAttributes: Config.succeed(["cn", "uid"])
})

NodeRuntime.runMain(Effect.provide(program, Directory))
