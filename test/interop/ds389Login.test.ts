import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { makeSite } from "../contract/site.js"
import { sharedDs389 } from "../support/sharedServers.js"

const password = "Some-Secret-1"

/** Puts the user Ann under a policy of her own, sets her password, then makes one more change to her entry. */
const refusalOf = (policy: string, change: string) =>
  Effect.gen(function* () {
    const { dn, ldap, seed, server } = yield* makeSite({ server: sharedDs389 })
    const modify = (target: string, lines: string) =>
      `dn: ${target}\nchangetype: modify\n${lines.replace(/^(\w[\w-]*): .*$/gm, "replace: $1\n$&\n-")}\n\n`
    yield* seed({ Ann: "" })
    yield* Effect.promise(() =>
      server.ldapmodify(
        // It affects only the entries that name a policy.
        modify("cn=config", "nsslapd-pwpolicy-local: on") +
          `dn: ${dn("policy")}\nobjectClass: ldapSubEntry\nobjectClass: passwordPolicy\n${policy}\n\n` +
          modify(dn("Ann"), `pwdPolicySubentry: ${dn("policy")}`) +
          modify(dn("Ann"), `userPassword: ${password}`) +
          modify(dn("Ann"), change)
      )
    )
    yield* Effect.flip(ldap.authenticate("Ann", "Wrong-Secret-1"))
    return yield* Effect.flip(ldap.authenticate("Ann", password))
  })

for (const [reason, policy, change] of [
  ["AccountDisabled", "passwordExp: off", "nsAccountLock: true"],
  ["AccountLocked", "passwordLockout: on\npasswordMaxFailure: 1", "title: Clerk"],
  ["PasswordExpired", "passwordExp: on", "passwordExpirationTime: 20000101000000Z"],
  ["PasswordMustChange", "passwordMustChange: on\npasswordChange: on", "title: Clerk"]
]) {
  it.scopedLive(`389 DS refuses a bind with ${reason}`, () =>
    Effect.map(refusalOf(policy, change), (error) =>
      expect(error).toMatchObject({ _tag: "InvalidCredentials", reason })
    )
  )
}
