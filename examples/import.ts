// Applies an LDIF file of any size. What cannot be read or is refused goes to a file of rejects, in the same order and
// each under a comment with its reason: fix that file and import it in turn.
//
//   npx tsx examples/import.ts people.ldif rejects.ldif [encoding]
import { FileSystem } from "@effect/platform"
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Redacted, Stream } from "effect"
import { type InvalidLdif, Ldap, LdapExpress, Ldif } from "effect-ldap"

const [path, rejectsPath, encoding] = process.argv.slice(2)

if (rejectsPath === undefined) {
  console.error("Usage: import.ts FILE REJECTS_FILE [ENCODING]")
  process.exit(2)
}

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  const fs = yield* FileSystem.FileSystem
  // It may hold passwords, and an earlier run's rejects must not be overwritten.
  const rejects = yield* fs.open(rejectsPath, { flag: "wx", mode: 0o600 })
  const count = { read: 0, answered: 0, applied: 0, rejected: 0 }
  yield* Effect.addFinalizer(() => (count.rejected === 0 ? Effect.ignore(fs.remove(rejectsPath)) : Effect.void))

  const reject = ({ message }: Error, record: Uint8Array) => {
    count.rejected++
    return rejects.writeAll(Buffer.concat([Buffer.from(`# ${message.replace(/[\s\0]+/g, " ")}\n`), record]))
  }

  // Reading runs ahead of the server, so a record that cannot be read waits for the outcomes of those before it.
  const unreadable: Array<{ after: number; error: InvalidLdif }> = []
  const rejectUnreadable = Effect.gen(function* () {
    while (unreadable.length > 0 && unreadable[0].after <= count.answered) {
      const { error } = unreadable.shift()!
      const lines = error.record === undefined ? [] : [Redacted.value(error.record)]
      yield* reject(error, Buffer.concat([...lines, Buffer.from("\n")]))
    }
  })

  const records = Ldif.readFile(path, {
    encoding,
    onInvalid: (error) => unreadable.push({ after: count.read, error })
  }).pipe(Stream.map((record) => (count.read++, record)))

  const summary = () => `${count.applied} applied, ${count.rejected} rejected`

  yield* Stream.runForEach(ldap.applyStream(records), (outcome) =>
    Effect.gen(function* () {
      yield* rejectUnreadable
      if (outcome._tag === "Success") count.applied++
      else yield* reject(outcome.error, Buffer.from(Ldif.format([outcome.item])))
      if (++count.answered % 500 === 0) process.stderr.write(`${summary()}\r`)
    })
  )
  yield* rejectUnreadable

  yield* Console.log(count.rejected === 0 ? summary() : `${summary()}: see ${rejectsPath}`)
  if (count.rejected > 0) process.exitCode = 1
})

program.pipe(Effect.scoped, Effect.provide([Ldap.layerEnv, NodeFileSystem.layer]), NodeRuntime.runMain)
