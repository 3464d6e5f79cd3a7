// Keeps a folder equal to the entries under LDAP_BASE, with one LDIF file for each. Stop it at any moment, or take the
// server away: it goes on from where it was.
//
//   npx tsx examples/mirror.ts FOLDER [FILTER]
import { FileSystem, KeyValueStore } from "@effect/platform"
import { NodeFileSystem, NodeKeyValueStore, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Stream } from "effect"
import { ExpressConfig, Ldap, LdapConnection, Ldif, type WatchEvent } from "effect-ldap"
import { join } from "node:path"

const [folder, filter] = process.argv.slice(2)

if (folder === undefined) {
  console.error("Usage: mirror.ts FOLDER [FILTER]")
  process.exit(2)
}

const program = Effect.gen(function* () {
  const connection = yield* LdapConnection
  const { base } = yield* ExpressConfig
  const fs = yield* FileSystem.FileSystem
  const store = yield* KeyValueStore.KeyValueStore
  // By id, so that a rename is one write, and an event that comes twice does no harm.
  const fileOf = (id: string) => join(folder, `${id}.ldif`)

  const apply = (event: WatchEvent) => {
    switch (event._tag) {
      case "Add":
      case "Modify":
      case "Rename":
        return Ldif.writeFile(fileOf(event.id), [event.entry])
      case "Delete":
        return fs.remove(fileOf(event.id), { force: true })
      default:
        return Effect.void
    }
  }

  yield* Stream.runForEach(connection.watch({ base, filter, checkpoint: { store, key: "mirror" } }), (event) =>
    Effect.zipRight(apply(event), Console.log("dn" in event ? `${event._tag} ${event.dn}` : event._tag))
  )
})

const Checkpoints = NodeKeyValueStore.layerFileSystem(join(folder, ".checkpoint"))

program.pipe(Effect.provide([Ldap.layerEnv, Checkpoints, NodeFileSystem.layer]), NodeRuntime.runMain)
