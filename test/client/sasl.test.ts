import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Ldap, Sasl, type SaslMechanism } from "effect-ldap"
import { createHmac } from "node:crypto"
import { scopedScripted, sharedSlapd } from "../support/directory.js"

const slapd = sharedSlapd()
const whoAmI = (sasl: SaslMechanism, url = slapd.url) =>
  Effect.flatMap(Ldap.make({ url, base: slapd.base, sasl }), (ldap) => ldap.connection.whoAmI)
const alice = { username: "alice", password: Redacted.make("alicepw") }
const dn = (uid: string) => `dn:uid=${uid},ou=people,${slapd.base}`

for (const mechanism of [Sasl.plain, Sasl.scramSha256]) {
  it.scopedLive(`binds by ${mechanism(alice).name}`, () =>
    Effect.gen(function* () {
      expect(yield* whoAmI(mechanism(alice))).toBe(dn("alice"))
      expect(yield* whoAmI(mechanism({ ...alice, authzId: "u:bob" }))).toBe(dn("bob"))
      expect((yield* Effect.flip(whoAmI(mechanism({ ...alice, password: Redacted.make("no") }))))._tag).toBe(
        "InvalidCredentials"
      )
      expect((yield* Effect.flip(whoAmI(mechanism({ ...alice, password: Redacted.make("") }))))._tag).toBe(
        "InvalidConfig"
      )
    })
  )
}

it.scopedLive("binds by EXTERNAL over ldapi", () =>
  Effect.gen(function* () {
    expect(yield* whoAmI(Sasl.external(), slapd.ldapiUrl)).toContain(`uidNumber=${process.getuid!()},cn=peercred`)
  })
)

it.scopedLive("takes a mechanism of the user's own, with a challenge", () =>
  Effect.gen(function* () {
    const step = (challenge: Uint8Array) =>
      Effect.succeed(Buffer.from(`alice ${createHmac("md5", "alicepw").update(challenge).digest("hex")}`))
    expect(yield* whoAmI({ name: "CRAM-MD5", start: () => Effect.succeed({ step }) })).toBe(dn("alice"))
    expect((yield* Effect.flip(whoAmI({ name: "NO-SUCH", start: () => Effect.succeed({}) })))._tag).toBe(
      "AuthMethodNotSupported"
    )
  })
)

it.scopedLive("refuses a SCRAM server that does not know the password", () =>
  Effect.gen(function* () {
    const challenge = (first: string, iterations = 4096) => ({
      code: 14,
      saslCredentials: `r=${first.split("r=")[1]}x,s=c2FsdA==,i=${iterations}`
    })
    const impostors: Array<[(sent: string) => object, string]> = [
      [
        (sent) =>
          sent.startsWith("n,") ? challenge(sent) : { saslCredentials: `v=${Buffer.alloc(32).toString("base64")}` },
        "signature"
      ],
      [(sent) => (sent.startsWith("n,") ? challenge(sent) : {}), "signature"],
      [() => ({}), "signature"],
      [(sent) => challenge(sent, 1), "iteration count"],
      [() => challenge("r=other"), "malformed"]
    ]
    for (const [answer, cause] of impostors) {
      const { url } = yield* scopedScripted(({ credentials }, reply) => reply.result(answer(String(credentials))))
      expect(yield* Effect.flip(whoAmI(Sasl.scramSha256(alice), url))).toMatchObject({
        _tag: "ProtocolViolation",
        reason: expect.stringContaining(cause)
      })
    }
  })
)
