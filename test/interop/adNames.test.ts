import { expect } from "@effect/vitest"
import { Effect, Option, Redacted } from "effect"
import { ActiveDirectory, Dn, Entry } from "effect-ldap"
import { dnsOf } from "../support/directory.js"
import { accountName, enabledWith, group, inDomain, ldif, password, replacing, samba } from "./domain.js"

inDomain("user@domain and DOMAIN\\user bind, and serve as login templates", ({ connect, dn, seed }) =>
  Effect.gen(function* () {
    const name = accountName()
    yield* seed({ Ann: `sAMAccountName: ${name}\n${enabledWith(password)}` })
    for (const loginTemplate of [`{login}@${samba.domain}`, `${samba.netbiosDomain}\\{login}`]) {
      const bound = yield* connect({
        bindDn: loginTemplate.replace("{login}", name),
        password: Redacted.make(password)
      })
      expect(yield* bound.search()).toHaveLength(2)
      const portal = yield* connect({ bindDn: undefined, password: undefined, loginTemplate })
      expect(Dn.key((yield* portal.authenticate(name, password)).dn)).toBe(Dn.key(dn("Ann")))
      expect(yield* Effect.flip(portal.authenticate(name, "Wrong-Secret-1"))).toMatchObject({ reason: "Rejected" })
    }
  })
)

inDomain("a canonical name binds", ({ base, connect, dn, seed }) =>
  Effect.gen(function* () {
    yield* seed({ "Ann Lind": enabledWith(password) })
    const bindDn = `${samba.domain}/${Dn.rdn(base).slice("ou=".length)}/Ann Lind`
    const bound = yield* connect({ bindDn, password: Redacted.make(password) })
    expect(Option.isSome(yield* bound.get(dn("Ann Lind")))).toBe(true)
  })
)

for (const [reason, attribute, value] of [
  ["AccountDisabled", "userAccountControl", "514"],
  ["AccountExpired", "accountExpires", "125911584000000000"],
  ["AccountRestricted", "userWorkstations", "ELSEWHERE"],
  ["PasswordMustChange", "pwdLastSet", "0"]
]) {
  inDomain(`a refused bind says ${reason}`, ({ connect, dn, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: enabledWith(password) })
      yield* ldif(replacing(dn("Ann"), attribute, value))
      const refusal = { _tag: "InvalidCredentials", reason }
      expect(yield* Effect.flip(ldap.authenticate("Ann", password))).toMatchObject(refusal)
      expect(yield* Effect.flip(connect({ bindDn: dn("Ann"), password: Redacted.make(password) }))).toMatchObject(
        refusal
      )
    })
  )
}

inDomain("<GUID=…>, <SID=…> and <WKGUID=…> name entries", ({ dn, ldap, seed, seen }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: "" })
    yield* ldif(group(dn("team")))
    const ann = yield* Effect.flatten(ldap.model(ActiveDirectory.User).get(dn("Ann")))
    const [byGuid, bySid] = [`<GUID=${ann.objectGUID}>`, `<SID=${ann.objectSid}>`]
    for (const base of [byGuid, bySid]) expect(dnsOf(yield* ldap.search({ base }))).toEqual([ann.dn])
    const users = yield* ldap.get(`<WKGUID=a9d1ca15768811d1aded00c04fd8d5cd,${samba.base}>`)
    expect(dnsOf(Option.toArray(users))).toEqual([`CN=Users,${samba.base}`])

    yield* ActiveDirectory.setPassword(byGuid, password)
    expect((yield* ActiveDirectory.addMembers(dn("team"), [bySid])).failures).toEqual([])
    expect(yield* ActiveDirectory.groupsOf(byGuid, { nested: false })).toHaveLength(2)
    expect((yield* ActiveDirectory.removeMembers(dn("team"), [byGuid])).failures).toEqual([])
    expect((yield* seen(dn("team")))?.member).toBeUndefined()
    expect(Dn.key((yield* ldap.rename(byGuid, "cn=Anna")).dn)).toBe(Dn.key(dn("Anna")))
  })
)

inDomain("references from the domain root are reported, and are neither matches nor followed", ({ connect, seed }) =>
  Effect.gen(function* () {
    const name = accountName()
    yield* seed({ [name]: enabledWith(password) })
    const ldap = yield* connect({ base: samba.base })
    const filter = `(cn=${name})`
    const { entries, references } = yield* ldap.connection.search({ base: samba.base, filter })
    expect(references).toContainEqual(expect.stringContaining("CN=Configuration"))
    expect(entries).toHaveLength(1)
    expect(Option.toArray(yield* ldap.findOne({ filter }))).toEqual(entries)
    expect((yield* ldap.authenticate(name, password)).dn).toBe(entries[0].dn)
    expect(yield* ldap.findOne({ filter: "(cn=nobody at all)" })).toEqual(Option.none())
  })
)

inDomain("a range that was asked for stays a range", ({ dn, ldap, seed }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: "", Bob: "", Cy: "" })
    yield* ldif(group(dn("team"), dn("Ann"), dn("Bob"), dn("Cy")))
    const team = yield* Effect.flatten(ldap.get(dn("team"), { attributes: ["member;range=0-1"] }))
    expect(Entry.values(team, "member;range=0-1")).toHaveLength(2)
  })
)
