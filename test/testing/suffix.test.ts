import { expect, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { Entry, LdapExpress } from "effect-ldap"
import { TestDirectory } from "effect-ldap/testing"
import { openLdapSchema, withDirectory } from "./support.js"

const units = (base: string) =>
  ["Groups", "People"].map((ou) => `dn: ou=${ou},${base}\nobjectClass: organizationalUnit\n\n`).join("")
const ann = (base: string) =>
  `dn: uid=ann,ou=People,${base}\nobjectClass: inetOrgPerson\ncn: Ann\nsn: Lind\nuserPassword: pw\n\n`

it.live("makes the suffix that a fixture leaves to the server", () =>
  Effect.gen(function* () {
    const published = yield* openLdapSchema
    for (const base of ["dc=example,dc=com", "o=Acme\\, Inc,c=SE", "ou=system", "cn=top"]) {
      for (const schema of [undefined, published]) {
        yield* Effect.gen(function* () {
          const [ldap, directory] = [yield* LdapExpress, yield* TestDirectory]
          yield* directory.reset
          expect(Entry.values(yield* ldap.authenticate("ann", "pw"), "cn")).toEqual(["Ann"])
          expect(Option.isSome(yield* ldap.get(base))).toBe(true)
          expect((yield* ldap.connection.rootDse).namingContexts).toHaveLength(1)
          expect(directory.bindDn).toBe(`cn=admin,${base}`)
        }).pipe(withDirectory({ ldif: ann(base) + units(base), base, schema }))
      }
    }
  })
)

it.effect("lets the fixture modify that suffix", () => {
  const ldif = `dn: dc=x\nchangetype: modify\nadd: l\nl: Oslo\n\n${units("dc=x")}`
  return Effect.flatMap(LdapExpress, (ldap) => ldap.search({ filter: "(&(dc=x)(l=Oslo))" })).pipe(
    Effect.map((found) => expect(found).toHaveLength(1)),
    withDirectory({ ldif, base: "dc=x" })
  )
})

it.effect("still refuses a missing parent further down", () =>
  Effect.forEach([ann("dc=x"), `dn: ou=Groups,dc=x\nobjectClass: top\n\n${ann("dc=x")}`], (ldif) =>
    Effect.map(Effect.flip(withDirectory({ ldif, base: "dc=x" })(Effect.void)), (error) =>
      expect(error).toMatchObject({ _tag: "InvalidEntry", dn: "uid=ann,ou=People,dc=x" })
    )
  )
)
