import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Accounts, Groups, LdapExpress } from "effect-ldap"
import { tagOf } from "../contract/site.js"
import { connect, scopedRelay, sharedSlapd } from "../support/directory.js"
import { defaultSeed } from "../support/slapd.js"
import { accountsOnAnyServer } from "./anyServer.js"
import { as, type Bench, names, password, posix, record, replacing, testsOn } from "./support.js"

const policy = (cn: string, rules: Record<string, string>) =>
  `${record(`cn=${cn},dc=example,dc=com`, "device pwdPolicy", { cn, pwdAttribute: "userPassword", ...rules })}\n\n`
const under = (cn: string) => `${account}\npwdPolicySubentry: cn=${cn},dc=example,dc=com`
const account = `userPassword: ${password}`
const fresh = "Other-Secret-2"

const ldif =
  defaultSeed +
  policy("default", { pwdLockout: "TRUE", pwdMaxFailure: "3" }) +
  policy("lax", { pwdLockout: "FALSE", pwdMaxFailure: "1" }) +
  policy("strict", {
    pwdLockout: "TRUE",
    pwdMustChange: "TRUE",
    pwdCheckQuality: "2",
    pwdMinLength: "8",
    pwdInHistory: "3"
  }) +
  policy("fixed", { pwdAllowUserChange: "FALSE" })

const helpdesk = `access to attrs=userPassword by dn.regex="^cn=Helpdesk," =wx by * break
access to attrs=pwdAccountLockedTime,pwdEndTime by dn.regex="^cn=Helpdesk," write by * none`
const byDefault = "ppolicy_default cn=default,dc=example,dc=com"
const usual = sharedSlapd({ ldif, databaseConfig: `${byDefault}\n${helpdesk}` })
/** It does not tell a bind of a lock. */
const silent = sharedSlapd({ ldif, databaseConfig: `${byDefault}\nppolicy_use_lockout off` })
const noDefault = sharedSlapd({ ldif })
const noOverlay = sharedSlapd({ overlays: false })
const unknown = sharedSlapd({ globalConfig: 'access to dn.base="" by * none' })
const test = testsOn(() => usual)

const lockOf = ({ server }: Bench, base: string) =>
  Effect.promise(async () => {
    const attributes = ["pwdAccountLockedTime", "pwdEndTime", "pwdReset"]
    return (await server.ldapsearch({ base, scope: "base", attributes }))[0].attributes
  })

describe("as on any server", () => accountsOnAnyServer(test, { groupClass: "groupOfNames", account }))

describe("what the server would not enforce fails, and says so", () => {
  const cases = [
    ["no overlay", noOverlay, account, password],
    ["no policy in force", noDefault, account, fresh],
    ["a policy that does not exist", usual, under("missing"), fresh],
    ["a policy that does not enforce locks", usual, under("lax"), password]
  ] as const
  for (const [name, server, lines, afterForcing] of cases) {
    testsOn(() => server)(`with ${name}`, (bench) =>
      Effect.gen(function* () {
        const ann = bench.dn("Ann")
        yield* bench.seed({ Ann: lines })
        const refusal = { _tag: "UnwillingToPerform", message: expect.stringMatching(/policy/) }
        expect(yield* Effect.flip(Accounts.disable(ann))).toMatchObject(refusal)
        expect([yield* lockOf(bench, ann), yield* bench.canBind(ann)]).toEqual([{}, true])
        const forced = yield* Effect.flip(Accounts.setPassword(ann, fresh, { mustChange: true }))
        expect(forced).toMatchObject(refusal)
        const oldPassword = forced.message.includes("the password was set") ? fresh : password
        expect([oldPassword, yield* bench.canBind(ann, oldPassword)]).toEqual([afterForcing, true])
        yield* Accounts.changePassword(ann, { oldPassword, newPassword: "Third-Secret-3" })
        expect(yield* bench.canBind(ann, "Third-Secret-3")).toBe(true)
      })
    )
  }

  test("in a transaction, whose writes are only queued", (bench) =>
    Effect.gen(function* () {
      const ann = bench.dn("Ann")
      yield* bench.seed({ Ann: `${account}\n${posix("ann")}` })
      const verbs: Array<Effect.Effect<unknown, { _tag: string }, LdapExpress>> = [
        Accounts.disable(ann),
        Accounts.setPassword(ann, fresh),
        Accounts.nextId(ann, "uidNumber")
      ]
      const outcomes = yield* bench.ldap.connection.transaction(Effect.forEach(verbs, tagOf))
      expect([outcomes, yield* bench.canBind(ann)]).toEqual([Array(3).fill("InvalidConfig"), true])
    }))
})

describe("locks", () => {
  testsOn(() => silent)("a server that does not tell of locks is asked whether the account is usable", (bench) =>
    Effect.gen(function* () {
      const { canBind, dn, seed } = bench
      yield* seed({ Ann: account, Bob: under("missing") })
      const outcomes = yield* Effect.forEach([dn("Ann"), dn("Bob")], (user) => tagOf(Accounts.disable(user)))
      expect(outcomes).toEqual(["no failure", "UnwillingToPerform"])
      expect([yield* canBind(dn("Ann")), yield* canBind(dn("Bob"))]).toEqual([false, true])
    })
  )

  test("a database without the overlay locks nobody, though the server lists it", (bench) =>
    Effect.gen(function* () {
      const other = "dc=retcode"
      yield* bench.ldif(record(other, "domain extensibleObject", { pwdPolicySubentry: "cn=default,dc=example,dc=com" }))
      expect(yield* tagOf(Accounts.disable(other))).toBe("UnwillingToPerform")
    }))

  test("a helpdesk that cannot read passwords disables, and is told where that has no effect", (bench) =>
    Effect.gen(function* () {
      const { canBind, dn, seed } = bench
      yield* seed({ Helpdesk: account, Ann: account, Bob: under("lax") })
      const outcomes = Effect.forEach([dn("Ann"), dn("Bob")], (user) => tagOf(Accounts.disable(user)))
      expect(yield* as(bench, dn("Helpdesk"))(outcomes)).toEqual(["no failure", "UnwillingToPerform"])
      expect([yield* canBind(dn("Ann")), yield* canBind(dn("Bob"))]).toEqual([false, true])
    }))

  test("an account is disabled before it has a password, and ldappasswd does not enable it", (bench) =>
    Effect.gen(function* () {
      const ann = bench.dn("Ann")
      yield* bench.seed({ Ann: "" })
      yield* Accounts.disable(ann)
      expect((yield* Effect.promise(() => usual.tool("ldappasswd", ["-s", password, ann]))).code).toBe(0)
      yield* Accounts.unlock(ann)
      expect(yield* bench.canBind(ann)).toBe(false)
      yield* Accounts.enable(ann)
      expect([yield* bench.canBind(ann), yield* lockOf(bench, ann)]).toEqual([true, {}])
    }))

  test("a lock that another tool set outlasts a new password, and an account keeps its own end", (bench) =>
    Effect.gen(function* () {
      const ann = bench.dn("Ann")
      yield* bench.seed({ Ann: `${account}\npwdEndTime: 20990101000000Z`, Bob: account })
      yield* bench.ldif(replacing(bench.dn("Bob"), "pwdAccountLockedTime", "000001010000Z"))
      yield* Accounts.setPassword(bench.dn("Bob"), fresh)
      expect(yield* lockOf(bench, bench.dn("Bob"))).toEqual({ pwdaccountlockedtime: ["000001010000Z"] })
      yield* bench.ldif(replacing(ann, "pwdAccountLockedTime", "000001010000Z"))
      yield* Accounts.setPassword(ann, fresh)
      expect(yield* bench.canBind(ann, fresh)).toBe(false)
      yield* Accounts.enable(ann)
      expect([yield* bench.canBind(ann, fresh), yield* lockOf(bench, ann)]).toEqual([
        true,
        { pwdendtime: ["20990101000000Z"] }
      ])
    }))

  test("unlock lifts a lockout, which enable leaves and a stranger cannot see", (bench) =>
    Effect.gen(function* () {
      const { canBind, dn, seed } = bench
      yield* seed({ Ann: account, Bob: account })
      for (let tries = 0; tries < 3; tries++) yield* canBind(dn("Ann"), "wrong")
      yield* Accounts.enable(dn("Ann"))
      expect(yield* as(bench, dn("Bob"))(tagOf(Accounts.unlock(dn("Ann"))))).toBe("InsufficientAccessRights")
      expect(yield* canBind(dn("Ann"))).toBe(false)
      yield* Accounts.unlock(dn("Ann"))
      yield* canBind(dn("Ann"), "wrong")
      expect(yield* canBind(dn("Ann"))).toBe(true)
    }))
})

describe("passwords", () => {
  test("a reset that must be changed is changed by its owner, under the whole policy", ({ canBind, dn, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: under("strict"), Bob: under("fixed") })
      yield* Accounts.setPassword(dn("Ann"), fresh, { mustChange: true })
      expect(yield* Effect.flip(ldap.authenticate("Ann", fresh))).toMatchObject({ reason: "PasswordMustChange" })
      const change = (newPassword: string) => Accounts.changePassword(dn("Ann"), { oldPassword: fresh, newPassword })
      const refusals = [
        change("tiny"),
        change(fresh),
        Accounts.changePassword(dn("Bob"), { oldPassword: password, newPassword: fresh })
      ]
      const errors = yield* Effect.forEach(refusals, Effect.flip)
      expect(errors).toMatchObject(
        ["PasswordTooShort", "PasswordInHistory", "PasswordModNotAllowed"].map((reason) => ({
          _tag: "PasswordRejected",
          reason
        }))
      )
      expect(JSON.stringify(errors)).not.toMatch(/tiny|Secret/)
      yield* change("Third-Secret-3")
      expect(yield* canBind(dn("Ann"), "Third-Secret-3")).toBe(true)
      expect((yield* ldap.authenticate("Ann", "Third-Secret-3")).dn).toBe(dn("Ann"))
    }))

  test("a disabled account can be given a password to change", ({ dn, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: under("strict") })
      yield* Accounts.disable(dn("Ann"))
      yield* Accounts.setPassword(dn("Ann"), fresh, { mustChange: true })
      yield* Accounts.enable(dn("Ann"))
      expect(yield* Effect.flip(ldap.authenticate("Ann", fresh))).toMatchObject({ reason: "PasswordMustChange" })
    }))

  test("none is sent without TLS, and a local socket will do", ({ canBind, dn, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: account })
      const relay = yield* scopedRelay(usual.port, { record: true })
      const verbs = [
        Accounts.setPassword(dn("Ann"), fresh),
        Accounts.changePassword(dn("Ann"), { oldPassword: password, newPassword: fresh })
      ]
      const plain = yield* connect(usual, { url: relay.url })
      const outcomes = yield* Effect.provideService(Effect.forEach(verbs, tagOf), LdapExpress, plain)
      expect(outcomes).toEqual(Array(2).fill("ConfidentialityRequired"))
      expect(relay.recorded("toServer").includes("-Secret-")).toBe(false)
      yield* Effect.provideService(verbs[1], LdapExpress, yield* connect(usual, { url: usual.ldapiUrl }))
      expect(yield* canBind(dn("Ann"), fresh)).toBe(true)
    }))
})

// With no root DSE to say that the server increments, the counter is swapped.
for (const [way, server] of [
  ["increment", usual],
  ["swap", unknown]
] as const) {
  it.scopedLive(`nextId by ${way} does not give the number of a write that was never answered`, () =>
    Effect.gen(function* () {
      const counter = "cn=counter,dc=example,dc=com"
      const held = async () => (await server.ldapsearch({ base: counter }))[0].attributes.uidnumber[0]
      yield* Effect.promise(() => server.ldapmodify(record(counter, "device extensibleObject", { uidNumber: "7" })))
      const relay = yield* scopedRelay(server.port)
      const ldap = yield* connect(server, { url: relay.url, pool: { max: 1 } })
      const next = Effect.provideService(Accounts.nextId(counter, "uidNumber"), LdapExpress, ldap)
      expect(yield* next).toBe(7)
      const before = relay.bytesToClient
      expect(yield* next).toBe(8)
      // All that a call is sent passes, but for the last byte of the answer to its write.
      relay.cutAfter({ direction: "toClient", bytes: relay.bytesToClient - before - 1 })
      expect(yield* next).toBe(10)
      expect(yield* Effect.promise(held)).toBe("11")
    })
  )
}

testsOn(() => unknown)("a server that hides what it is has groups and passwords, and no locks", (bench) =>
  Effect.gen(function* () {
    const { canBind, dn, ldif, seed } = bench
    yield* seed({ Ann: account, Bob: "" })
    yield* ldif(
      record(dn("team"), "groupOfNames", { member: dn("Ann") }),
      record(dn("all"), "groupOfNames", { member: dn("team") })
    )
    expect(yield* Effect.forEach(["Ann", "Bob"], (cn) => Groups.isMember(dn(cn), dn("all")))).toEqual([true, false])
    expect(names(yield* Groups.groupsOf(dn("Ann")))).toEqual(["all", "team"])
    for (const verb of [Accounts.disable, Accounts.enable, Accounts.unlock]) {
      expect((yield* Effect.flip(verb(dn("Ann")))).message).toContain("root DSE is hidden")
    }
    yield* Accounts.setPassword(dn("Ann"), fresh)
    expect(yield* canBind(dn("Ann"), fresh)).toBe(true)
  })
)
