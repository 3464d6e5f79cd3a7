import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Entry } from "effect-ldap"
import { errorsOf, readWhole } from "../contract/batches.js"
import { makeSite } from "../contract/site.js"
import { sharedSlapd } from "../support/directory.js"
import { sharedDs389, sharedSamba } from "../support/sharedServers.js"
import { accountName, enabledWith, group, inDomain, ldif, password } from "./domain.js"

const slapd = sharedSlapd()
const servers = { OpenLDAP: () => slapd, "389 DS": sharedDs389, Samba: sharedSamba }

describe("an entry that was read with * and + goes to another server", () => {
  for (const [from, to] of [
    ["OpenLDAP", "389 DS"],
    ["OpenLDAP", "Samba"],
    ["389 DS", "OpenLDAP"],
    ["389 DS", "Samba"],
    ["Samba", "OpenLDAP"],
    ["Samba", "389 DS"]
  ] as const) {
    it.scopedLive(`from ${from} to ${to}`, () =>
      Effect.gen(function* () {
        const [source, target] = [yield* makeSite({ server: servers[from] }), yield* makeSite({ server: servers[to] })]
        const dn = `ou=sales,${target.base}`
        const unit = `dn: ou=sales,${source.base}\nobjectClass: organizationalUnit\ndescription: Zoë's\n`
        yield* Effect.promise(() => source.server.ldapmodify(unit))
        const entry = Entry.withDn(yield* readWhole(source, `ou=sales,${source.base}`), dn)
        expect(errorsOf(yield* target.ldap.addMany([entry]))).toEqual([])
        expect(errorsOf(yield* target.ldap.upsert([Entry.replace(entry, "l", "Oslo")]))).toEqual([])
        expect(yield* target.seen(dn)).toMatchObject({ description: ["Zoë's"], l: ["Oslo"] })
      })
    )
  }
})

inDomain("an account that has logged in, and its group, can be rewritten and copied", (site) =>
  Effect.gen(function* () {
    const { dn, ldap, seed, seen } = site
    const [name, other] = [accountName(), accountName()]
    yield* seed({
      Ann: `sAMAccountName: ${name}\nuserPrincipalName: ${name}@example.com\ntitle: Clerk\n${enabledWith(password)}`
    })
    yield* ldif(group(dn("team"), dn("Ann")))
    yield* ldap.authenticate("Ann", password)
    const [ann, team] = [yield* readWhole(site, dn("Ann")), yield* readWhole(site, dn("team"))]
    expect(errorsOf(yield* ldap.rewrite([ann, team]))).toEqual([])
    yield* ldap.authenticate("Ann", password)
    yield* ldap.copy(team, "cn=crew")
    expect(yield* seen(dn("crew"))).toMatchObject({ member: [ann.dn] })
    yield* ldap.copy(Entry.replace(ann, "sAMAccountName", other), "cn=Bob")
    expect(yield* seen(dn("Bob"))).toMatchObject({ samaccountname: [other], title: ["Clerk"] })
  })
)
