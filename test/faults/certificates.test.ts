import { expect } from "@effect/vitest"
import { Effect, Logger, LogLevel } from "effect"
import { connect, sharedSlapd } from "../support/directory.js"
import type { SlapdSettings } from "../support/slapdConfig.js"
import { tidyTest } from "./leaks.js"
import { alice, boundOnly, disconnected, expectUnchanged, failsWith, newcomers, relayFor, rig } from "./rig.js"

const slapd = sharedSlapd(boundOnly(0))

const restartedWith = (settings: SlapdSettings) =>
  Effect.acquireRelease(
    Effect.promise(() => slapd.restart(settings)),
    () => Effect.promise(() => slapd.restart({ certificate: "valid", tls: true }))
  )

const faults = [
  ["a certificate from another authority", { certificate: "untrusted" }, /authority/, ["ldaps", "startTls"]],
  ["an expired certificate", { certificate: "expired" }, /expired/, ["ldaps", "startTls"]],
  ["a certificate for another name", { certificate: "misnamed" }, /name in the certificate/, ["ldaps", "startTls"]],
  ["a refused StartTLS", { tls: false }, /refused StartTLS/, ["startTls"]]
] as const

for (const [name, settings, reason, transports] of faults) {
  tidyTest(`${name} stops a start-up, a reconnect and a login, with no retry and no password sent`, () =>
    Effect.gen(function* () {
      const rigs = yield* Effect.forEach(transports, (transport) => rig(slapd, {}, transport))
      yield* Effect.gen(function* () {
        yield* restartedWith(settings)
        yield* disconnected
        for (const { ldap, relay, transport } of rigs) {
          const fresh = yield* relayFor(slapd, transport)
          expect((yield* failsWith("TlsFailed", connect(slapd, fresh.options))).message).toMatch(reason)
          expect(fresh.relay.recorded("toServer").includes(slapd.password)).toBe(false)

          expect((yield* failsWith("TlsFailed", ldap.get(alice))).message).toMatch(reason)
          expect(relay.accepted).toBe(2)
          yield* failsWith("TlsFailed", ldap.connection.add(newcomers(1)[0]))
          yield* failsWith("TlsFailed", ldap.connection.checkPassword(alice, "alicepw"))
          expect(relay.recorded("toServer").includes("alicepw")).toBe(false)
        }
      }).pipe(Effect.scoped)
      for (const made of rigs) yield* expectUnchanged(slapd, made)
    })
  )
}

tidyTest("certificate options do not switch the TLS mode", () =>
  Effect.gen(function* () {
    const plain = yield* Logger.withMinimumLogLevel(rig(slapd, { tls: { ca: slapd.ca } }), LogLevel.Error)
    yield* expectUnchanged(slapd, plain)
    yield* failsWith("TlsFailed", rig(slapd, { tls: undefined }, "ldaps"))
    yield* failsWith("TlsFailed", rig(slapd, { tls: undefined }, "startTls"))
  })
)
