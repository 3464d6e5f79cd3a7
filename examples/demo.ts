// A tour of the main job, on an embedded directory with sample people.
//
//   npm run demo
//
// With LDAP_URL and LDAP_BASE set (and LDAP_BIND_DN and LDAP_PASSWORD, unless it is anonymous) it searches that server
// instead, and writes nothing to it:
//
//   LDAP_URL=ldaps://ldap.example.com LDAP_BASE=dc=example,dc=com npm run demo -- jensen
import { Console, Effect } from "effect"
import { type BatchResult, Entry, Ldap, LdapExpress, Ldif } from "effect-ldap"
import { TestDirectory } from "effect-ldap/testing"

const people = "ou=People,dc=example,dc=com"

const person = (uid: string, cn: string, title: string) =>
  Entry.make(`uid=${uid},${people}`, { objectClass: "inetOrgPerson", uid, cn, sn: cn.split(" ")[1], title })

const sample = [
  Entry.make("dc=example,dc=com", { objectClass: "domain", dc: "example" }),
  Entry.make(people, { objectClass: "organizationalUnit", ou: "People" }),
  person("ingrid", "Ingrid Jensen", "Analyst"),
  person("mads", "Mads Jensen", "Technician"),
  person("zoe", "Zoë Okafor", "Director"),
  person("pia", "Pia Jensen-Holm", "Accountant")
]

const printEntries = (entries: ReadonlyArray<Entry.Entry>) =>
  Effect.forEach(entries, (entry) => {
    const values = ["cn", "title", "mail"].flatMap((name) => Entry.values(entry, name).slice(0, 1))
    return Console.log(`  ${entry.dn}  ${values.join(" · ")}`)
  })

const printBatch = ({ successes, failures }: BatchResult<Entry.Entry, Error & { readonly _tag: string }>) =>
  Console.log(
    [
      `  ${successes.length} succeeded, ${failures.length} failed`,
      ...successes.map(({ dn }) => `  ✓ ${dn}`),
      ...failures.map(({ error }) => `  ✗ ${error._tag}: ${error.message}`)
    ].join("\n")
  )

const tour = Effect.gen(function* () {
  const ldap = yield* LdapExpress

  yield* Console.log('Search for "jensen"')
  yield* printEntries(yield* ldap.simpleSearch("jensen"))

  // A search by text is loose, so only an exact filter may choose what to write to.
  yield* Console.log("\nGive a new title to those whose surname is exactly Jensen")
  const jensens = yield* ldap.search({ filter: "(sn=Jensen)" })
  yield* printBatch(yield* ldap.update(jensens.map(Entry.replace("title", "Engineer"))))

  yield* Console.log("\nAdd four people, three of whom cannot be added")
  const newcomer = person("ravi", "Ravi Menon", "Designer")
  const batch = [
    sample[4],
    newcomer,
    Entry.withDn(newcomer, `uid=ravi,ou=Nowhere,${people}`),
    Entry.withDn(newcomer, "ravi")
  ]
  yield* printBatch(yield* ldap.addMany(batch))

  yield* Console.log("\nEveryone now, by name")
  yield* printEntries(yield* ldap.search({ filter: "(objectClass=inetOrgPerson)", sortBy: ["cn"] }))
}).pipe(
  Effect.provide(
    TestDirectory.layer({ ldif: Ldif.format(sample), searchAttributes: ["cn", "uid"], searchMatch: "substring" })
  )
)

const lookAround = Effect.gen(function* () {
  const { connection, config, search } = yield* LdapExpress
  const [query] = process.argv.slice(2)
  const searchAttributes = config.searchAttributes.length > 0 ? config.searchAttributes : ["cn", "uid", "mail"]
  const { url } = yield* connection.server
  yield* Console.log(`The first entries${query ? ` that match "${query}"` : ""} under ${config.base} on ${url}`)
  const entries = yield* search({ query, searchAttributes, sizeLimit: 25 })
  yield* entries.length > 0 ? printEntries(entries) : Console.log("  none")
}).pipe(Effect.provide(Ldap.layerEnv))

const demo: Effect.Effect<void, { readonly message: string }> = process.env.LDAP_URL ? lookAround : tour

await Effect.runPromise(
  Effect.catchAll(demo, (error) => {
    process.exitCode = 1
    return Console.error(error.message || String(error))
  })
)
