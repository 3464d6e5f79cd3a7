// Provokes each message that docs/troubleshooting.md quotes, in its order.
import { expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Redacted, type Scope } from "effect"
import { Entry, Ldap, LdapExpress } from "effect-ldap"
import { readFileSync } from "node:fs"
import { anonymous, connect, scopedSlapd } from "../support/directory.js"
import { codeBlocks, patternOf } from "../support/markdown.js"
import { freePort } from "../support/ports.js"

it.scopedLive("quotes only messages that the client gives", () =>
  Effect.gen(function* () {
    const [slapd, misnamed, expired, strict] = yield* Effect.all(
      [
        { sizeLimit: 2 },
        { certificate: "misnamed" },
        { certificate: "expired" },
        { globalConfig: "security tls=1" }
      ].map((settings) => scopedSlapd({ overlays: false, ...settings })),
      { concurrency: 2 }
    )
    const ldap = yield* connect(slapd, anonymous)
    const admin = yield* connect(slapd)
    const tls = { ca: slapd.ca }
    const attempts = [
      Effect.withConfigProvider(Effect.provide(LdapExpress, Ldap.layerEnv), ConfigProvider.fromJson({})),
      connect(slapd, { url: `ldap://127.0.0.1:${yield* Effect.promise(freePort)}` }),
      connect(slapd, { url: slapd.ldapsUrl.replace("ldaps:", "ldap:") }),
      connect(slapd, { url: slapd.url.replace("ldap:", "ldaps:"), tls }),
      connect(strict),
      connect(slapd, { url: slapd.ldapsUrl, tls: {} }),
      connect(misnamed, { url: misnamed.ldapsUrl, tls }),
      connect(expired, { url: expired.ldapsUrl, tls }),
      connect(slapd, { password: Redacted.make("wrong") }),
      connect(slapd, { bindDn: "admin" }),
      ldap.search(),
      ldap.search({ base: "dc=example,dc=org" }),
      ldap.search({ filter: "(cn=Ann (HR))" }),
      ldap.search({ filtr: "(cn=Ann)" } as never),
      ldap.connection.add(Entry.make("uid=cy,ou=people,dc=example,dc=com", { objectClass: "account" })),
      admin.connection.add(
        Entry.make("uid=cy,ou=people,dc=example,dc=com", { objectClass: "inetOrgPerson", cn: "Cy" })
      ),
      admin.connection.delete("ou=people,dc=example,dc=com")
    ] as Array<Effect.Effect<unknown, { _tag: string; message: string }, Scope.Scope>>
    const errors = yield* Effect.forEach(attempts, Effect.flip)
    const quoted = codeBlocks(readFileSync("docs/troubleshooting.md", "utf8"), "text").join("").trim().split("\n")
    expect(errors.map(({ _tag, message }) => `${_tag}: ${message}`)).toEqual(
      quoted.map((line) => expect.stringMatching(patternOf(line)))
    )
  })
)
