import * as Either from "effect/Either"
import { Model } from "../index.js"
import { command, UsageError } from "./command.js"
import { run, withLdap } from "./run.js"
import { note, print, visible } from "./terminal.js"

const help = `Usage: effect-ldap models CLASS… > models.ts

Prints a TypeScript module with a model and a type for each object class, as
the server's schema defines it.

  --all    Every class of the schema

Example:
  effect-ldap models inetOrgPerson posixGroup > models.ts
`

export const models = command({ name: "models", help, options: { all: "flag" } }, async ({ all = false }, classes) => {
  if (all === classes.length > 0) throw new UsageError("Name object classes, such as inetOrgPerson, or give --all.")
  const schema = await withLdap((ldap) => run(ldap.connection.schema))
  for (const { reason, text } of schema.unparsed) note(`Left out, as ${reason}: ${JSON.stringify(text)}`)
  const source = Model.generateSource(schema, { objectClasses: all ? undefined : classes })
  await print(
    visible(
      Either.getOrThrowWith(source, (error) => error),
      "\n"
    )
  )
  return 0
})
