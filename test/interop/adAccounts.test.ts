import { expect } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { ActiveDirectory, Entry, LdapExpress } from "effect-ldap"
import { inspect } from "node:util"
import { tagOf } from "../contract/site.js"
import {
  accountName,
  applyPolicy,
  bindOutcome,
  enabledWith,
  inDomain,
  ldif,
  password,
  replacing,
  samba
} from "./domain.js"

inDomain("createUser gives an account that can log in at once", ({ dn, seen }) =>
  Effect.gen(function* () {
    const sAMAccountName = accountName()
    const user = yield* ActiveDirectory.createUser({
      dn: dn("Archer, Zoë"),
      sAMAccountName,
      password: Redacted.make("Grün€42!"),
      givenName: "Zoë",
      userAccountControl: ["passwordNeverExpires"],
      attributes: { employeeType: "Staff" }
    })
    expect([Entry.has(user, "objectSid"), Entry.has(user, "unicodePwd")]).toEqual([true, false])
    expect(yield* bindOutcome(`${sAMAccountName}@${samba.domain}`, "Grün€42!")).toBe("ok")
    expect(yield* seen(user.dn)).toMatchObject({
      cn: ["Archer, Zoë"],
      givenname: ["Zoë"],
      employeetype: ["Staff"],
      useraccountcontrol: ["66048"],
      userprincipalname: [`${sAMAccountName}@${samba.domain}`]
    })
  })
)

inDomain("a user who must change the first password can do so, and then logs in", ({ dn }) =>
  Effect.gen(function* () {
    const user = { dn: dn("Ann"), sAMAccountName: accountName(), password }
    const ann = yield* ActiveDirectory.createUser({ ...user, pwdLastSet: "mustChange" })
    expect(yield* bindOutcome(ann.dn, password)).toBe("773")
    yield* ActiveDirectory.changePassword(ann, { oldPassword: password, newPassword: "Other-Secret-2" })
    expect(yield* bindOutcome(ann.dn, "Other-Secret-2")).toBe("ok")
  })
)

inDomain("a refused createUser leaves no account", ({ dn, dns }) =>
  Effect.gen(function* () {
    const user = { dn: dn("Ann"), sAMAccountName: accountName(), password }
    const weak = yield* Effect.flip(ActiveDirectory.createUser({ ...user, password: "feeble" }))
    expect(weak).toMatchObject({ _tag: "PasswordRejected", message: expect.stringContaining("too short") })
    expect(inspect(weak, { depth: 9 })).not.toContain("feeble")
    expect(yield* tagOf(ActiveDirectory.createUser({ ...user, password: "" }))).toBe("InvalidEntry")
    expect(yield* tagOf(ActiveDirectory.createUser({ ...user, sAMAccountName: undefined as never }))).toBe(
      "InvalidEntry"
    )
    expect(yield* tagOf(ActiveDirectory.createUser({ ...user, sAMAccountName: "Guest" }))).toBe("EntryAlreadyExists")
    expect(yield* dns("(objectClass=user)")).toEqual([])
  })
)

inDomain("setPassword resets, whatever characters the password has", ({ dn, seed }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: enabledWith(password) })
    for (const secret of ["Grün€42!", 'Qu"ote\\d-1 🔑']) {
      yield* ActiveDirectory.setPassword(dn("Ann"), secret)
      expect(yield* bindOutcome(dn("Ann"), secret)).toBe("ok")
    }
    expect(yield* bindOutcome(dn("Ann"), password)).toBe("52e")
    expect(yield* tagOf(ActiveDirectory.setPassword(dn("Ann"), "feeble"))).toBe("PasswordRejected")
    yield* ActiveDirectory.setPassword(dn("Ann"), password, { mustChange: true })
    expect(yield* bindOutcome(dn("Ann"), password)).toBe("773")
  })
)

inDomain("a user may change a password but not reset it, and history applies", ({ dn, ldap, seed }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: enabledWith(password) })
    yield* applyPolicy(dn("Ann"))
    const change = (oldPassword: string, newPassword: string) =>
      tagOf(ActiveDirectory.changePassword(dn("Ann"), { oldPassword, newPassword }))
    const outcomes = yield* ldap.connection.runAs(
      { bindDn: dn("Ann"), password: Redacted.make(password) },
      Effect.all([
        tagOf(ActiveDirectory.setPassword(dn("Ann"), "Grün€42!")),
        change("Wrong-Secret-1", "Grün€42!"),
        change(password, "Grün€42!"),
        change("Grün€42!", password)
      ])
    )
    expect(outcomes).toEqual(["InsufficientAccessRights", "InvalidCredentials", "no failure", "PasswordRejected"])
    expect(yield* bindOutcome(dn("Ann"), "Grün€42!")).toBe("ok")
  })
)

inDomain("disable and enable keep the other flags, and can run twice", ({ base, dn, seed, seen }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: enabledWith(password) })
    yield* ldif(replacing(dn("Ann"), "userAccountControl", "66048"))
    for (const [change, flags, outcome] of [
      [ActiveDirectory.disable, "66050", "533"],
      [ActiveDirectory.enable, "66048", "ok"]
    ] as const) {
      yield* Effect.all([change(dn("Ann")), change(dn("Ann"))], { concurrency: 2 })
      yield* change(dn("Ann"))
      expect(yield* seen(dn("Ann"))).toMatchObject({ useraccountcontrol: [flags] })
      expect(yield* bindOutcome(dn("Ann"), password)).toBe(outcome)
    }
    expect(yield* tagOf(ActiveDirectory.disable(base))).toBe("InvalidEntry")
  })
)

inDomain("disable keeps a flag that someone sets between its read and its write", ({ dn, ldap, seed, seen }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: enabledWith(password) })
    const meddle = yield* Effect.once(ldif(replacing(dn("Ann"), "userAccountControl", "66048")))
    const get: typeof ldap.get = (...args) => Effect.zipLeft(ldap.get(...args), meddle)
    yield* Effect.provideService(ActiveDirectory.disable(dn("Ann")), LdapExpress, { ...ldap, get })
    expect(yield* seen(dn("Ann"))).toMatchObject({ useraccountcontrol: ["66050"] })
  })
)

inDomain("a lockout shows in login, in a password change and in the model, until unlock", ({ dn, ldap, seed }) =>
  Effect.gen(function* () {
    yield* seed({ Ann: enabledWith(password) })
    yield* applyPolicy(dn("Ann"), { lockAfter: 2 })
    const flags = Effect.map(
      Effect.flatten(ldap.model(ActiveDirectory.User).get(dn("Ann"))),
      (ann) => ann.computedFlags
    )
    yield* Effect.flip(ldap.authenticate("Ann", "Wrong-Secret-1"))
    expect(yield* flags, "one typo is one bind").toEqual([])
    yield* Effect.flip(ldap.authenticate("Ann", "Wrong-Secret-2"))
    expect(yield* flags).toEqual(["lockedOut"])
    expect(yield* Effect.flip(ldap.authenticate("Ann", password))).toMatchObject({ reason: "AccountLocked" })
    const change = ActiveDirectory.changePassword(dn("Ann"), { oldPassword: password, newPassword: "Grün€42!" })
    expect(yield* Effect.flip(change)).toMatchObject({ reason: "AccountLocked" })
    yield* Effect.replicateEffect(ActiveDirectory.unlock(dn("Ann")), 2)
    expect(yield* bindOutcome(dn("Ann"), password)).toBe("ok")
  })
)
