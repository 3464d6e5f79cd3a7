// Prints the TypeScript source of models for the server's object classes: those that are named, or all of them.
//
//   npx tsx examples/generate-models.ts inetOrgPerson posixGroup > models.ts
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Ldap, LdapConnection, Model } from "effect-ldap"

const names = process.argv.slice(2)

const program = Effect.gen(function* () {
  const schema = yield* (yield* LdapConnection).schema
  for (const { reason, text } of schema.unparsed)
    yield* Console.error(`Left out, as ${reason}: ${JSON.stringify(text)}`)
  const source = yield* Model.generateSource(schema, { objectClasses: names.length > 0 ? names : undefined })
  yield* Console.log(source.trimEnd())
})

program.pipe(
  Effect.provide(Ldap.layerEnv),
  // The standard output is the source, so a failure must go elsewhere.
  Effect.tapError((error) => Console.error(error.message)),
  NodeRuntime.runMain({ disableErrorReporting: true })
)
