import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Entry, LdapExpress } from "effect-ldap"
import { TestDirectory } from "effect-ldap/testing"
import { dnsOf } from "../support/directory.js"
import { defaultSeed } from "../support/slapdConfig.js"

const alice = "uid=alice,ou=people,dc=example,dc=com"

it.effect("searches, writes and logs in", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    const found = yield* ldap.simpleSearch("archer")
    expect(dnsOf(found)).toEqual([alice])
    expect((yield* ldap.update(found.map(Entry.replace("title", "Engineer")))).failures).toEqual([])
    expect(Entry.values(yield* ldap.authenticate("alice", "alicepw"), "title")).toEqual(["Engineer"])
    yield* ldap.deleteTree("ou=people,dc=example,dc=com")
    expect(yield* ldap.search()).toHaveLength(2)
  }).pipe(Effect.provide(TestDirectory.layer({ ldif: defaultSeed, searchAttributes: ["cn", "uid"] })))
)
