import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidSchema } from "../../errors/schema.js"
import * as Entry from "../../model/Entry.js"
import { type DirectorySchema, fromEntry } from "../../schema/DirectorySchema.js"
import { grammars, lists } from "../../schema/grammar.js"
import type { SchemaError } from "../../services/errors.js"
import type { LdapConnectionService } from "../../services/LdapConnection.js"

/** Reads subschemas as RFC 4512, section 4.4 lays down. */
export const makeSchemaReader = (
  search: LdapConnectionService["search"]
): Pick<LdapConnectionService, "schema" | "schemaOf"> => {
  const read = (base: string, filter: string, attributes: ReadonlyArray<string>) =>
    Effect.map(
      search({ base, scope: "base", filter, attributes, pageSize: 0 }),
      ({ entries }) => entries[0] ?? Entry.make(base)
    )

  const schemaOf = (dn: string): Effect.Effect<DirectorySchema, SchemaError> =>
    Effect.gen(function* () {
      const subschema = Entry.first(yield* read(dn, "(objectClass=*)", ["subschemaSubentry"]), "subschemaSubentry")
      if (Option.isNone(subschema)) {
        const reason = `${dn === "" ? "the root DSE" : "the entry"} names no subschemaSubentry that this user may read`
        return yield* new InvalidSchema({ dn, reason })
      }
      const attributes = lists.map((list) => grammars[list].attribute)
      return yield* fromEntry(yield* read(subschema.value, "(objectClass=subschema)", attributes))
    })

  // Not Effect.cached, which would keep a failure or an interruption for good.
  let cached: DirectorySchema | undefined
  const cachedOr = (otherwise: Effect.Effect<DirectorySchema, SchemaError>) =>
    Effect.suspend(() => (cached ? Effect.succeed(cached) : otherwise))
  const load = Effect.map(schemaOf(""), (schema) => (cached = schema))
  return { schema: cachedOr(Effect.unsafeMakeSemaphore(1).withPermits(1)(cachedOr(load))), schemaOf }
}
