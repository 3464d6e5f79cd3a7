// Writes the entries under LDAP_BASE to an LDIF file, in constant memory. If the search fails or is cut short by a
// limit of the server, the file of the last export stays as it was.
//
//   npx tsx examples/export.ts people.ldif "(objectClass=person)"
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Stream } from "effect"
import { Ldap, LdapExpress, Ldif } from "effect-ldap"

const [path, filter = "(objectClass=*)"] = process.argv.slice(2)

if (path === undefined) {
  console.error("Usage: export.ts FILE [FILTER]")
  process.exit(2)
}

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  let count = 0
  const entries = ldap.searchStream({ filter }).pipe(Stream.map((entry) => (count++, entry)))
  yield* Ldif.writeFile(path, entries, { sort: true })
  yield* Console.log(`${count} entries written to ${path}`)
})

program.pipe(Effect.provide([Ldap.layerEnv, NodeFileSystem.layer]), NodeRuntime.runMain)
