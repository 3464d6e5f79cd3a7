import { expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { DirectorySchema, Entry, LdapExpress, Sync } from "effect-ldap"
import { TestDirectory } from "effect-ldap/testing"
import { tagOf } from "../contract/site.js"
import { connect, scopedSlapd } from "../support/directory.js"
import { seedLdif } from "./differential/seed.js"
import { people, withDirectory } from "./support.js"

const ours = TestDirectory.standardSchema

const attribute = (schema: DirectorySchema.DirectorySchema, name: string) => {
  const type = Option.getOrThrow(DirectorySchema.effectiveAttribute(schema, name))
  const { oid, equality, ordering, substring, syntax, singleValue, noUserModification, usage } = type
  return {
    name: type.name,
    oid,
    rules: [equality, ordering, substring].join().toLowerCase(),
    syntax,
    singleValue,
    noUserModification,
    usage
  }
}

const objectClass = (schema: DirectorySchema.DirectorySchema, name: string) => {
  const { oid, kind } = Option.getOrThrow(DirectorySchema.objectClass(schema, name))
  return {
    name,
    oid,
    kind,
    must: [...DirectorySchema.must(schema, name)].sort(),
    may: [...DirectorySchema.may(schema, name)].sort()
  }
}

/** Their rules are of kinds that the directory lacks, and it compares their bytes or text. */
const approximated = ["userCertificate", "cACertificate", "entryCSN"]

it.scopedLive("the standard schema defines each attribute and class as OpenLDAP does", () =>
  Effect.gen(function* () {
    const real = yield* (yield* connect(yield* scopedSlapd({ tls: false, globalConfig: "moduleload memberof" })))
      .connection.schema
    expect(ours.unparsed).toEqual([])
    const names = ours.attributes
      .map(({ name }) => name)
      .filter((name) => ![...approximated, "memberOf"].includes(name))
    expect(names.length).toBeGreaterThan(120)
    for (const name of names) expect.soft(attribute(ours, name)).toEqual(attribute(real, name))
    for (const { name } of ours.objectClasses) expect.soft(objectClass(ours, name)).toEqual(objectClass(real, name))
  })
)

const stranger = Entry.make(`cn=Ann,${people}`, { objectClass: "user", cn: "Ann", sAMAccountName: "ann" })

it.effect("is checked only when it is given", () =>
  Effect.gen(function* () {
    const add = Effect.flatMap(LdapExpress, ({ connection }) => tagOf(connection.add(stranger)))
    expect(yield* withDirectory()(add)).toBe("no failure")
    expect(yield* withDirectory({ ldif: seedLdif, schema: ours })(add)).toBe("InvalidAttributeSyntax")
  })
)

it.effect("a sync writes what the published schema lacks, and warns of it", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    const plan = Sync.plan({ source: Stream.make(stranger), target: ldap, filter: "(cn=Ann)" })
    const { changes, warnings } = yield* plan
    expect(warnings.join()).toContain("sAMAccountName")
    expect((yield* ldap.apply(changes)).failures).toEqual([])
    expect(yield* ldap.search({ filter: "(&(objectClass=user)(sAMAccountName=ann))" })).toHaveLength(1)
    expect((yield* plan).changes).toEqual([])
  }).pipe(withDirectory())
)
