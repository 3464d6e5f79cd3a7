import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Entry, Ldif, Sync } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"
import { sharedDs389, sharedSamba } from "../support/sharedServers.js"
import { site } from "../sync/support.js"

const samba = sharedSamba()
const overTls = { url: samba.ldapsUrl, caPath: samba.caFile }
const prefix = `safe${process.pid}-`
const password = "Grün€42!pw"
const enabled = { unicodePwd: Buffer.from(`"${password}"`, "utf16le"), userAccountControl: 512 }

const domain = Effect.map(site(samba, overTls, prefix), (made) => ({
  ...made,
  user: (name: string, more?: Parameters<typeof Entry.make>[1]) => made.entry(name, { objectClass: "user", ...more }),
  team: (name: string, members: ReadonlyArray<string>) => made.group(name, members, "group")
}))

describe("passwords in Active Directory", () => {
  const slapd = sharedSlapd()

  it.scopedLive("OpenLDAP's are not left where a user of the domain can read them", () =>
    Effect.gen(function* () {
      const [from, to] = [yield* site(slapd), yield* domain]
      yield* from.seed(from.person("cn=Ann", { userPassword: "Ann-Secret-1" }))
      yield* to.seed(to.user("CN=reader", enabled))
      const source = yield* from.target.search({ scope: "one" })
      const { failed, said } = yield* to.attempt(source, { rebase: { from: from.base } })
      expect(failed).toEqual([])
      expect(said).toMatch(/userPassword is left out/)
      const read = ["-D", to.at("CN=reader"), "-w", password, "-b", to.at("CN=Ann")]
      const { stdout } = yield* Effect.promise(() => samba.tool("ldapsearch", read))
      expect(stdout).toContain("sn: S")
      expect(stdout).not.toContain("userPassword")
    })
  )

  it.scopedLive("nor are other hashes, and one that an earlier sync left there is removed", () =>
    Effect.gen(function* () {
      const { seed, sync, user, witness } = yield* domain
      yield* seed(user("CN=old", { userPassword: "pw" }))
      const source = ["CN=old", "CN=new"].map((name) =>
        user(name, { userPassword: "pw", unixUserPassword: "{CRYPT}x" })
      )
      expect(yield* sync(source)).toEqual(["modify CN=old: delete userPassword", "add CN=new"])
      for (const name of ["CN=old", "CN=new"]) {
        expect([yield* witness(name, "userPassword"), yield* witness(name, "unixUserPassword")]).toEqual([[], []])
      }
    })
  )
})

it.scopedLive("userPassword becomes the password in a domain that is set to take it so", () =>
  Effect.gen(function* () {
    const { at, target, user, witness } = yield* domain
    // The other tests share the domain, so the setting is changed only in what this one reads.
    const search: typeof target.connection.search = (options) =>
      Effect.map(target.connection.search(options), (result) =>
        options.attributes?.includes("dSHeuristics")
          ? { ...result, entries: result.entries.map(Entry.replace("dSHeuristics", "000000001")) }
          : result
      )
    const plan = yield* Sync.plan({
      source: Stream.make(
        user("CN=Ann", { userPassword: password, userAccountControl: 512 }),
        user("CN=Bob", { userPassword: "{SSHA}abcd" })
      ),
      target: { ...target, connection: { ...target.connection, search } },
      attributes: ["userPassword", "userAccountControl"]
    })
    expect(plan.warnings).toEqual([expect.stringContaining("cannot take a hash")])
    expect((yield* target.apply(plan.changes)).failures).toEqual([])
    const login = ["-D", at("CN=Ann"), "-w", password, "-b", "", "-s", "base"]
    expect(yield* Effect.promise(() => samba.tool("ldapsearch", login))).toMatchObject({ code: 0 })
    expect([yield* witness("CN=Ann", "userPassword"), yield* witness("CN=Bob", "userPassword")]).toEqual([[], []])
  })
)

describe("a refused value in Active Directory", () => {
  it.scopedLive("does not keep a leaver enabled, or a newcomer out", () =>
    Effect.gen(function* () {
      const { at, attempt, seed, user, witness } = yield* domain
      yield* seed(user("CN=Ann", enabled))
      const values = { userAccountControl: 514, manager: at("CN=Nobody"), initials: "too long by far" }
      const source = [user("CN=Ann", values), user("CN=Bob", values), user("CN=Cy", { manager: "Ann Archer" })]
      const { failed, said } = yield* attempt(source, { attributes: Object.keys(values) })
      expect(failed).toHaveLength(5)
      expect(said).toMatch(/manager names an entry that the target lacks.*initials takes at most 6/s)
      expect(yield* witness("CN=Cy", "cn")).toEqual(["Cy"])
      for (const name of ["CN=Ann", "CN=Bob"]) expect(yield* witness(name, "userAccountControl")).toEqual(["514"])
    })
  )

  it.scopedLive("does not keep other members in or out, even one whose own add fails", () =>
    Effect.gen(function* () {
      const { at, attempt, seed, team, user, witness } = yield* domain
      yield* seed(
        user("CN=Ann"),
        user("CN=Bob"),
        team("CN=old", ["CN=Ann"]),
        team("CN=lone", ["CN=Ann"]),
        team("CN=one", ["CN=Ann"])
      )
      const weak = user("CN=Cy", { unicodePwd: Buffer.from('"a"', "utf16le"), userAccountControl: 512 })
      const members = ["CN=Nobody", "CN=Cy", "CN=Bob"]
      yield* attempt([
        weak,
        team("CN=old", members),
        team("CN=new", members),
        team("CN=lone", ["CN=Nobody"]),
        team("CN=one", ["CN=Cy"])
      ])
      expect(
        yield* Effect.forEach(["CN=old", "CN=new", "CN=lone", "CN=one"], (name) => witness(name, "member"))
      ).toEqual([[at("CN=Bob").replace("ou=", "OU=")], [at("CN=Bob").replace("ou=", "OU=")], [], []])
    })
  )

  it.scopedLive("a member whose primary group it is counts as a member", () =>
    Effect.gen(function* () {
      const { at, seed, sync, team, user, witness } = yield* domain
      yield* seed(user("CN=Ann"), user("CN=Bob"), team("CN=Team", ["CN=Ann"]))
      const [token] = yield* witness("CN=Team", "primaryGroupToken")
      yield* Effect.promise(() =>
        samba.ldapmodify(`dn: ${at("CN=Ann")}\nchangetype: modify\nreplace: primaryGroupID\nprimaryGroupID: ${token}\n`)
      )
      const lines = yield* sync([team("CN=Team", ["CN=Ann", "CN=Bob"])], { attributes: ["member"] })
      expect(lines).toEqual(["modify CN=Team: add member CN=Bob"])
    })
  )
})

describe("names in Active Directory", () => {
  it.scopedLive("a no-break space or an accent makes another name on Samba, and a capital does not", () =>
    Effect.gen(function* () {
      const { sync, team, user, witness } = yield* domain
      const names = ["CN=Ann Lee", "CN=Ann\u00a0Lee", "CN=νικοσ", "CN=Jose", "CN=José", "CN=ipek", "CN=İpek"]
      const source = (title: string) => names.map((name, n) => user(name, { title: title + n }))
      yield* sync(source("Old"))
      yield* sync([...source("New"), team("CN=g", [names[0], names[1], "CN=ΝΙΚΟΣ"])], { prune: true })
      expect(yield* Effect.forEach(names, (name) => witness(name, "title"))).toEqual(names.map((_, n) => [`New${n}`]))
      expect(yield* witness("CN=g", "member")).toHaveLength(3)
    })
  )

  it.scopedLive("an account with a new DN and no key keeps its SID, and a newcomer can have a leaver's name", () =>
    Effect.gen(function* () {
      const { at, sync, user, witness } = yield* domain
      const sAMAccountName = `${prefix}ann`
      yield* sync([user("CN=Ann", { sAMAccountName })])
      const sidOf = (name: string) =>
        Effect.promise(async () => (await samba.ldapsearch({ base: at(name), scope: "base" }))[0].bytes.objectsid)
      const sid = yield* sidOf("CN=Ann")
      yield* sync([user("CN=Anna,OU=new", { sAMAccountName, employeeID: 1 })], { prune: true })
      expect(yield* sidOf("CN=Anna,OU=new")).toEqual(sid)
      yield* sync([user("CN=Anna,OU=new", { sAMAccountName, employeeID: 2 })], { prune: true, key: "employeeID" })
      expect(yield* sidOf("CN=Anna,OU=new")).not.toEqual(sid)
      expect(yield* witness("CN=Anna,OU=new", "sAMAccountName")).toEqual([sAMAccountName])
    })
  )

  it.scopedLive("the referrals to a domain's other partitions hold no delete back", () =>
    Effect.gen(function* () {
      const { seed, target, user } = yield* domain
      yield* seed(user("CN=Leaver"))
      const references: Array<unknown> = []
      const source = (yield* connect(samba, overTls))
        .searchStream({ filter: "(cn=nobody at all)", onReference: (urls) => references.push(urls) })
        .pipe(Stream.orDie)
      expect((yield* Sync.plan({ source, target, prune: true })).summary.deleted).toBe(1)
      expect(references).not.toEqual([])
    })
  )
})

it.scopedLive("389 DS locks an account beside a refused value, and keeps an entry whose name it folds", () =>
  Effect.gen(function* () {
    const { attempt, person, seed, witness } = yield* site(sharedDs389(), undefined, prefix)
    yield* seed(person("cn=νικοσ"))
    const id = yield* witness("cn=νικοσ", "nsUniqueId")
    const source = [person("cn=ΝΙΚΟΣ", { nsAccountLock: "true", telephoneNumber: "é" })]
    const { failed } = yield* attempt(source, { attributes: ["nsAccountLock", "telephoneNumber"], prune: true })
    expect(failed).toEqual(["InvalidAttributeSyntax"])
    expect([yield* witness("cn=νικοσ", "nsUniqueId"), yield* witness("cn=νικοσ", "nsAccountLock")]).toEqual([
      id,
      ["true"]
    ])
  })
)

it.scopedLive.each([
  ["Samba", () => site(samba, overTls, prefix)],
  ["389 DS", () => site(sharedDs389(), undefined, prefix)]
] as const)("ldapmodify applies a saved plan whose delete has prerequisites, to %s", ([name, open]) =>
  Effect.gen(function* () {
    const { person, plan, seed } = yield* open()
    yield* seed(person("cn=a", { employeeNumber: 1 }))
    const planned = plan([person("cn=a", { employeeNumber: 2 })], { key: "employeeNumber", prune: true })
    const text = Ldif.format((yield* planned).changes)
    expect(text).toContain("control: 2.25.")
    yield* Effect.promise(() => (name === "Samba" ? samba : sharedDs389()).ldapmodify(text))
    expect((yield* planned).changes).toEqual([])
  })
)
