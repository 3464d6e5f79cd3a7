import { expect } from "@effect/vitest"
import { Effect, Option, Redacted } from "effect"
import { Control, Entry, type PasswordChange } from "effect-ldap"
import { type Site, tagOf, type Test } from "./site.js"

const first = "First-Secret-1"
const hasPassword = `userPassword: ${first}`

/** Ann, under a policy of her own if it has any settings, and Bob. */
const accounts = ({ dn, ldap, seed, server }: Site, settings?: Record<string, string | number>, more = "") =>
  Effect.gen(function* () {
    const { connection } = ldap
    const ann = dn("Ann")
    const lines = Object.entries(settings ?? {}).map(([name, value]) => `${name}: ${value}\n`)
    const policy = `dn: ${dn("policy")}\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\n`
    if (settings) yield* Effect.promise(() => server.ldapmodify(policy + lines.join("")))
    yield* seed({
      Ann: hasPassword + more + (settings ? `\npwdPolicySubentry: ${dn("policy")}` : ""),
      Bob: hasPassword
    })
    const as = (password: string) => ({ bindDn: ann, password: Redacted.make(password), toChangePassword: true })
    const policyError = (controls: any) =>
      Effect.map(Control.passwordPolicyResult(controls), (result) => Option.getOrUndefined(result)?.error)
    return {
      ann,
      connection,
      as,
      login: (password = first) =>
        Effect.match(connection.checkPassword(ann, password), {
          onSuccess: () => "in",
          onFailure: (error: any) => error.reason
        }),
      set: (attribute: string, ...values: Array<string>) =>
        connection.modify(ann, [{ operation: "replace", attribute, values }]),
      held: (attribute: string) =>
        Effect.map(ldap.get(ann, { attributes: [attribute] }), (entry) =>
          Entry.values(Option.getOrThrow(entry), attribute)
        ),
      /** The tag and the policy's reason, for a change that Ann makes. */
      change: (password: string, change: PasswordChange) =>
        connection.runAs(as(password), connection.modifyPassword(change, { controls: [Control.passwordPolicy] })).pipe(
          Effect.as("changed"),
          Effect.catchAll((error: any) =>
            Effect.map(policyError(error.controls), (why) => `${error._tag} ${why ?? ""}`.trim())
          )
        )
    }
  })

export const policies = (test: Test): void => {
  test("password modify hashes, makes a password up, and checks who asks", (site) =>
    Effect.gen(function* () {
      const { ann, change, connection, held, login } = yield* accounts(site)
      const made = Redacted.value(Option.getOrThrow(yield* connection.modifyPassword({ user: ann })))
      expect([yield* login(), yield* login(made)]).toEqual(["Rejected", "in"])
      expect(yield* held("userPassword")).toEqual([expect.stringMatching(/^\{SSHA\}/)])
      expect(yield* held("pwdChangedTime")).toHaveLength(1)
      expect(yield* change(made, { oldPassword: "wrong", newPassword: "x" })).toBe("UnwillingToPerform")
      expect(yield* change(made, { user: site.dn("Bob"), newPassword: "x" })).toBe("InsufficientAccessRights")
      expect(yield* change(made, { oldPassword: made, newPassword: "Zoë" })).toBe("changed")
      expect(yield* login("Zoë")).toBe("in")
      const reset = (user: string) => connection.modifyPassword({ user, newPassword: "x" })
      expect(yield* tagOf(reset(site.dn("Nobody")))).toBe("NoSuchObject")
      expect(yield* tagOf(reset("Ann"))).toBe("InvalidAttributeSyntax")
      expect(yield* tagOf(connection.runAs({}, reset(ann)))).toBe("StrongerAuthRequired")
    }))

  test("a lock holds from its time until it is removed or the password is set, and an end outlasts that", (site) =>
    Effect.gen(function* () {
      const { ann, connection, login, set } = yield* accounts(site)
      for (const [attribute, time, outcome] of [
        ["pwdAccountLockedTime", "000001010000Z", "AccountLocked"],
        ["pwdAccountLockedTime", "20200101000000Z", "AccountLocked"],
        ["pwdAccountLockedTime", "20990101000000Z", "in"],
        ["pwdEndTime", "20200101000000Z", "AccountLocked"],
        ["pwdEndTime", "20990101000000Z", "in"],
        ["pwdStartTime", "20990101000000Z", "AccountLocked"]
      ]) {
        yield* set(attribute, time)
        expect(yield* login(), `${attribute} ${time}`).toBe(outcome)
        yield* set(attribute)
        expect(yield* login()).toBe("in")
      }
      yield* set("pwdAccountLockedTime", "000001010000Z")
      expect(Object.keys((yield* site.seen(ann))!)).not.toContain("pwdaccountlockedtime")
      yield* connection.modifyPassword({ user: ann, newPassword: "Next" })
      expect(yield* login("Next")).toBe("in")
      yield* set("pwdEndTime", "000001010000Z")
      yield* set("userPassword", first)
      expect(yield* login()).toBe("AccountLocked")
    }))

  test("a policy without pwdLockout enforces no lock", (site) =>
    Effect.gen(function* () {
      const { login } = yield* accounts(site, {}, "\npwdAccountLockedTime: 000001010000Z")
      expect(yield* login()).toBe("in")
    }))

  test("failures in a row lock an account, for as long as the policy says", (site) =>
    Effect.gen(function* () {
      const { ann, connection, held, login, set } = yield* accounts(site, {
        pwdLockout: "TRUE",
        pwdMaxFailure: 2,
        pwdLockoutDuration: 600
      })
      const outcomes = yield* Effect.forEach(["no", first, "no", "no", first], (password) => login(password))
      expect(outcomes).toEqual(["Rejected", "in", "Rejected", "Rejected", "AccountLocked"])
      expect(yield* held("pwdFailureTime")).toHaveLength(2)
      yield* connection.modify(ann, [{ operation: "delete", attribute: "pwdAccountLockedTime", values: [] }])
      expect(yield* held("pwdFailureTime")).toEqual([])
      yield* set("pwdAccountLockedTime", "20200101000000Z")
      expect([yield* login(), yield* held("pwdAccountLockedTime")]).toEqual(["in", []])
    }))

  test("a policy refuses a user's new password with its reason, and not the administrator's", (site) =>
    Effect.gen(function* () {
      const settings = { pwdCheckQuality: 2, pwdMinLength: 8, pwdMaxLength: 20, pwdInHistory: 1, pwdSafeModify: "TRUE" }
      const { ann, change, connection, login } = yield* accounts(site, settings)
      const from = (oldPassword: string, newPassword: string) => change(oldPassword, { oldPassword, newPassword })
      expect(yield* change(first, { newPassword: "Second-Secret" })).toBe(
        "InsufficientAccessRights MustSupplyOldPassword"
      )
      expect(yield* from(first, "short")).toBe("ConstraintViolation PasswordTooShort")
      expect(yield* from(first, "x".repeat(21))).toBe("ConstraintViolation PasswordTooLong")
      expect(yield* from(first, first)).toBe("ConstraintViolation PasswordInHistory")
      expect(yield* from(first, "Second-Secret")).toBe("changed")
      expect(yield* from("Second-Secret", first)).toBe("ConstraintViolation PasswordInHistory")
      expect(yield* from("Second-Secret", "Third-Secret")).toBe("changed")
      expect(yield* from("Third-Secret", first)).toBe("changed")
      yield* connection.modifyPassword({ user: ann, newPassword: "short" })
      expect(yield* login("short")).toBe("in")
    }))

  for (const [settings, refusal] of [
    [{ pwdMinAge: 600 }, "ConstraintViolation PasswordTooYoung"],
    [{ pwdAllowUserChange: "FALSE" }, "InsufficientAccessRights PasswordModNotAllowed"]
  ] as const) {
    test(`${Object.keys(settings)} keeps a user from changing a password`, (site) =>
      Effect.gen(function* () {
        const { change } = yield* accounts(site, settings)
        expect(yield* change(first, { newPassword: "Second-Secret" })).toBe(refusal)
      }))
  }

  test("a password expires", (site) =>
    Effect.gen(function* () {
      const { login } = yield* accounts(site, { pwdMaxAge: 1 })
      yield* Effect.sleep(2100)
      expect([yield* login(), yield* login("no")]).toEqual(["PasswordExpired", "Rejected"])
    }))

  test("after a reset a user may do nothing but change the password", (site) =>
    Effect.gen(function* () {
      const { ann, as, change, connection, held, login } = yield* accounts(site, { pwdMustChange: "TRUE" })
      expect(yield* login()).toBe("in")
      yield* connection.modifyPassword({ user: ann, newPassword: "Given" })
      expect(yield* held("pwdReset")).toEqual(["TRUE"])

      expect(yield* login("Given")).toBe("PasswordMustChange")
      expect(yield* tagOf(connection.runAs(as("Given"), site.ldap.search()))).toBe("InsufficientAccessRights")
      expect(yield* change("Given", { newPassword: "Own" })).toBe("changed")
      expect([yield* login("Own"), yield* held("pwdReset")]).toEqual(["in", []])
    }))
}
