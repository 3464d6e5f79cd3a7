import { expect } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { ActiveDirectory, Dn, Entry, type Target } from "effect-ldap"
import { type Site, tagOf } from "../contract/site.js"
import { envFor, runExample } from "../support/examples.js"
import {
  accountName,
  domainUsers,
  enabledWith,
  group,
  inDomain,
  ldif,
  makePrimary,
  password,
  replacing,
  samba
} from "./domain.js"

const names = (entries: Iterable<Entry.Entry>) => [...entries].flatMap(Entry.values("cn")).sort()

const members = (target: Target, nested?: boolean) =>
  Effect.map(Stream.runCollect(ActiveDirectory.membersOf(target, { nested })), names)

const zoe = "Test, Zoë (ext)"

/** team is in department, which is in company, which is in team. Bob's primary group is team. */
const circle = ({ dn, seed }: Site) =>
  Effect.gen(function* () {
    yield* seed({ [zoe]: "", Bob: "", Cy: "" })
    yield* ldif(
      group(dn("team"), dn(zoe), dn("Bob")),
      group(dn("department"), dn("team"), dn(zoe)),
      group(dn("company"), dn("department"), dn("Cy")),
      `dn: ${dn("team")}\nchangetype: modify\nadd: member\nmember: ${dn("company")}`
    )
    yield* makePrimary(dn("Bob"), dn("team"))
  })

inDomain("groupsOf goes through a cycle, and agrees with the server's own token", (site) =>
  Effect.gen(function* () {
    yield* circle(site)
    for (const base of [zoe, "Bob", "Cy"].map(site.dn)) {
      const groups = yield* ActiveDirectory.groupsOf(base)
      expect(names(groups)).toEqual(["Domain Users", "Users", "company", "department", "team"])
      const [token] = yield* Effect.promise(() =>
        samba.ldapsearch({ base, scope: "base", attributes: ["tokenGroups"] })
      )
      expect(new Set(groups.flatMap(Entry.bytes("objectSid")))).toEqual(new Set(token.bytes.tokengroups))
    }
    expect(names(yield* ActiveDirectory.groupsOf(site.dn("team")))).toEqual(["company", "department"])
  })
)

inDomain("groupsOf can stop at direct groups, which include the primary one", (site) =>
  Effect.gen(function* () {
    yield* circle(site)
    const bob = yield* Effect.flatten(site.ldap.get(site.dn("Bob"), { attributes: ["memberOf"] }))
    expect(Entry.values(bob, "memberOf")).toEqual([domainUsers])
    const groups = yield* ActiveDirectory.groupsOf(bob, { nested: false, attributes: ["cn"] })
    expect(names(groups)).toEqual(["Domain Users", "team"])
    expect(groups.flatMap(Entry.names)).toEqual(["cn", "cn"])
  })
)

inDomain("membersOf gives each member once, with those whose primary group it is", (site) =>
  Effect.gen(function* () {
    yield* circle(site)
    expect(yield* members(site.dn("team"))).toEqual(["Bob", zoe, "company"])
    expect(yield* members(site.dn("company"))).toEqual(["Cy", "department"])
    const nested = ActiveDirectory.membersOf(site.dn("company"), { nested: true })
    for (const run of [1, 2]) {
      expect(names(yield* Stream.runCollect(nested)), `run ${run}`).toEqual(["Bob", "Cy", zoe, "department", "team"])
    }
    expect(yield* members(domainUsers)).toEqual(expect.arrayContaining(["Administrator", "Bob", "Cy"]))
    expect(yield* members(`CN=Users,CN=Builtin,${samba.base}`)).toEqual(["Domain Users", "S-1-5-11", "S-1-5-4"])
  })
)

inDomain("a wrong target fails, and does not look like an empty group", ({ dn, seed }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: "" })
    yield* ldif(group(dn("empty")))
    expect(yield* members(dn("empty"))).toEqual([])
    expect(yield* tagOf(members(dn("Ann")))).toBe("InvalidEntry")
    expect(yield* tagOf(members(dn("missing")))).toBe("NoSuchObject")
    expect(yield* tagOf(ActiveDirectory.groupsOf(dn("missing")))).toBe("NoSuchObject")
    for (const bad of ["", "ann", undefined as never])
      expect(yield* tagOf(ActiveDirectory.groupsOf(bad))).toBe("InvalidDn")
  })
)

inDomain("adding and removing members can run twice, and leaves the others alone", ({ dn, seed, seen }) =>
  Effect.gen(function* () {
    yield* seed({ [zoe]: "", Bob: "", Cy: "", Di: "" })
    yield* ldif(group(dn("team"), dn("Bob"), dn("Di")))
    const listed = Effect.map(seen(dn("team")), (team) => team?.member.map(Dn.key).sort())
    const keys = (...people: Array<string>) => people.map(dn).map(Dn.key).sort()
    const joining = [zoe, "Bob", "Cy", "Cy"].map(dn)
    const leaving = [zoe, "Bob", "Deleted"].map(dn)
    for (let run = 0; run < 2; run++) {
      expect(yield* ActiveDirectory.addMembers(dn("team"), joining)).toEqual({ successes: joining, failures: [] })
      expect(yield* listed).toEqual(keys(zoe, "Bob", "Cy", "Di"))
    }
    for (let run = 0; run < 2; run++) {
      expect(yield* ActiveDirectory.removeMembers(dn("team"), leaving)).toEqual({ successes: leaving, failures: [] })
      expect(yield* listed).toEqual(keys("Cy", "Di"))
    }
    expect(yield* ActiveDirectory.removeMembers(dn("team"), [])).toEqual({ successes: [], failures: [] })
    expect((yield* ActiveDirectory.removeMembers(dn("team"), dn("Cy"))).successes).toEqual([dn("Cy")])
    expect(yield* listed).toEqual(keys("Di"))
  })
)

inDomain("one bad member fails alone, and a missing group fails all", ({ dn, seed, seen }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: "" })
    yield* ldif(group(dn("team")))
    expect(yield* ActiveDirectory.addMembers(dn("team"), [dn("Nobody"), dn("Ann"), "ann"])).toMatchObject({
      successes: [dn("Ann")],
      failures: [{ error: { _tag: "NoSuchObject" } }, { item: "ann", error: { _tag: "InvalidDn" } }]
    })
    expect((yield* seen(dn("team")))?.member).toHaveLength(1)
    for (const change of [ActiveDirectory.addMembers, ActiveDirectory.removeMembers]) {
      expect((yield* change(dn("missing"), [dn("Ann")])).failures).toMatchObject([{ error: { _tag: "NoSuchObject" } }])
    }
  })
)

inDomain("an account is in its primary group already, and cannot be removed from it", (site) =>
  Effect.gen(function* () {
    yield* circle(site)
    const [team, bob] = [site.dn("team"), site.dn("Bob")]
    expect((yield* ActiveDirectory.addMembers(team, [bob])).successes).toEqual([bob])
    expect((yield* ActiveDirectory.removeMembers(team, [bob])).failures).toMatchObject([
      { error: { _tag: "UnwillingToPerform", message: expect.stringContaining("primary group") } }
    ])
  })
)

inDomain(
  "the ad-group example lists people and their password times, bound as an ordinary user@domain",
  ({ dn, seed }) =>
    Effect.gen(function* () {
      const [ann, bob, team] = [accountName(), accountName(), accountName()]
      yield* seed({ Ann: `sAMAccountName: ${ann}\n${enabledWith(password)}`, Bob: `sAMAccountName: ${bob}` })
      yield* ldif(
        group(dn("inner"), dn("Bob")),
        group(dn(team), dn("Ann"), dn("inner")),
        replacing(dn("Bob"), "pwdLastSet", "0")
      )
      const login = { LDAP_BIND_DN: `${ann}@${samba.domain}`, LDAP_PASSWORD: password }
      const env = { ...envFor(samba), ...login, LDAP_URL: samba.ldapsUrl, LDAP_CA_PATH: samba.caFile }
      const { code, stdout } = yield* Effect.promise(() => runExample("ad-group", [team], env))
      const rows = stdout
        .trim()
        .split("\n")
        .map((row) => row.split("\t"))
      expect([code, ...rows]).toEqual([0, [ann, expect.any(String)], [bob, "must change at next login"]])
      expect(Math.abs(Date.now() - Date.parse(rows[0][1]))).toBeLessThan(600_000)
      const unknown = yield* Effect.promise(() => runExample("ad-group", ["*"], env))
      expect(unknown).toMatchObject({ code: 1, stdout: "", stderr: "There is no group named *.\n" })
    })
)
