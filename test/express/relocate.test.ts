import { expect, it } from "@effect/vitest"
import { Effect, Option, Redacted } from "effect"
import { Entry } from "effect-ldap"
import { connect, peopleLdif, scopedSlapd, sharedSlapd } from "../support/directory.js"
import { defaultSeed } from "../support/slapd.js"

const slapd = sharedSlapd()
const people = "ou=people,dc=example,dc=com"
const groups = "ou=groups,dc=example,dc=com"
const seen = (dn: string) =>
  Effect.promise(async () => (await slapd.ldapsearch({ base: dn, scope: "base" }))[0]?.attributes)
const given = (cn: string) =>
  Effect.promise(() =>
    slapd.ldapmodify(`dn: cn=${cn},${people}\nobjectClass: inetOrgPerson\ncn: ${cn}\ncn: Alias\nsn: S\ntitle: T\n`)
  )

it.scopedLive("renames, drops the old value, and keeps edits for the next update", () =>
  Effect.gen(function* () {
    yield* given("Old")
    const ldap = yield* connect(slapd)
    const edited = Entry.replace(Option.getOrThrow(yield* ldap.get(`cn=Old,${people}`)), "title", "Edited")
    const renamed = yield* ldap.rename(edited, "cn=Zoë Test")
    expect([renamed.dn, Entry.values(renamed, "cn")]).toEqual([`cn=Zoë Test,${people}`, ["Alias", "Zoë Test"]])
    expect(yield* seen(edited.dn)).toBeUndefined()
    yield* ldap.update([renamed])
    expect(yield* seen(renamed.dn)).toMatchObject({ cn: ["Alias", "Zoë Test"], title: ["Edited"] })
  })
)

it.scopedLive("moves by DN", () =>
  Effect.gen(function* () {
    yield* given("Mover")
    const moved = yield* (yield* connect(slapd)).move(`cn=Mover,${people}`, "cn=Mover", groups)
    expect([moved.dn, Entry.values(moved, "title")]).toEqual([`cn=Mover,${groups}`, ["T"]])
    expect(yield* Effect.promise(() => slapd.dns("(cn=Mover)"))).toEqual([moved.dn])
  })
)

it.scopedLive("copies the whole entry, however little of it was read, with the new name in place of the old", () =>
  Effect.gen(function* () {
    yield* given("Source")
    const ldap = yield* connect(slapd, { onlyAttributes: ["sn", "+"] })
    const source = Option.getOrThrow(yield* ldap.get(`cn=Source,${people}`))
    yield* ldap.copy(Entry.replace(source, "sn", "Edited"), "cn=Twin\\, A", groups)
    expect(yield* seen(`cn=Twin\\, A,${groups}`)).toEqual({
      objectclass: ["inetOrgPerson"],
      cn: ["Alias", "Twin, A"],
      sn: ["Edited"],
      title: ["T"]
    })
    yield* ldap.copy(source.dn, "uid=twin")
    expect(yield* seen(`uid=twin,${people}`)).toMatchObject({ cn: ["Source", "Alias"], uid: ["twin"] })
    expect(yield* seen(source.dn)).toMatchObject({ cn: ["Source", "Alias"], sn: ["S"] })
  })
)

it.scopedLive("says why it could not", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    const alice = `uid=alice,${people}`
    const errors = yield* Effect.forEach(
      [
        ldap.rename(alice, "uid=bob"),
        ldap.rename(alice, "uid=a,ou=admins"),
        ldap.move(alice, "uid=alice", "nowhere"),
        ldap.copy(`uid=nobody,${people}`, "uid=x"),
        ldap.copy(alice, ""),
        ldap.deleteTree(""),
        ldap.deleteTree(`ou=nothing,${people}`)
      ],
      (attempt: Effect.Effect<unknown, { _tag: string }>) => Effect.map(Effect.flip(attempt), ({ _tag }) => _tag)
    )
    expect(errors).toEqual([
      "EntryAlreadyExists",
      "InvalidDn",
      "InvalidDn",
      "NoSuchObject",
      "InvalidDn",
      "InvalidDn",
      "NoSuchObject"
    ])
  })
)

it.scopedLive("deletes a tree leaf by leaf, also past the server's size limit, and reports a refusal", () =>
  Effect.gen(function* () {
    const team = `ou=team,${groups}`
    const server = yield* scopedSlapd({
      ldif: `${defaultSeed}dn: ${team}\nobjectClass: organizationalUnit\n${peopleLdif(25, team)}${peopleLdif(3, `uid=p0,${team}`)}`,
      sizeLimit: 10,
      databaseConfig: `access to dn.subtree="${team}" by users write\naccess to dn="${groups}" attrs=children by users write`
    })
    const ldap = yield* connect(server, { bindDn: `uid=bob,${people}`, password: Redacted.make("bobpw") })
    expect((yield* Effect.flip(ldap.connection.transaction(ldap.deleteTree(team))))._tag).toBe("SizeLimitExceeded")
    yield* ldap.deleteTree(team)
    expect(yield* Effect.promise(() => server.dns("(objectClass=*)", groups))).toEqual([groups])
    expect((yield* Effect.flip(ldap.deleteTree(people)))._tag).toBe("InsufficientAccessRights")
  })
)
