import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { peopleLdif, scopedRelay, scopedSlapd, until } from "../support/directory.js"
import { envFor, startExample } from "../support/examples.js"
import { decodeRequests } from "../support/requests.js"
import { defaultSeed } from "../support/slapd.js"

const startWorker = (env: Record<string, string>) =>
  Effect.acquireRelease(
    Effect.sync(() => startExample("worker", [], { INTERVAL: "100 millis", ...env })),
    ({ child }) => Effect.sync(() => child.kill("SIGKILL"))
  )

it.scopedLive("works on after an outage", () =>
  Effect.gen(function* () {
    const slapd = yield* scopedSlapd()
    const worker = yield* startWorker(envFor(slapd))
    yield* until(() => worker.output().includes("Updated 2, failed 0"))
    yield* Effect.promise(() => slapd.halt())
    yield* until(() => worker.output().includes("Could not connect"))
    yield* Effect.promise(() => slapd.start().then(() => slapd.ldapmodify(peopleLdif(1))))
    yield* until(async () => (await slapd.dns("(displayName=Person 0)")).length === 1)
  })
)

it.scopedLive("on SIGTERM finishes its batch, reports it, unbinds and exits with 0", () =>
  Effect.gen(function* () {
    const slapd = yield* scopedSlapd({ ldif: defaultSeed + peopleLdif(2000) })
    // The delay keeps a batch under way nearly all the time.
    const relay = yield* scopedRelay(slapd.port, { record: true, delay: 100 })
    const worker = yield* startWorker({ ...envFor(slapd), LDAP_URL: relay.url, LDAP_POOL_MAX: "1" })
    const operations = () => decodeRequests(relay.recorded("toServer")).map(({ operation }) => operation)
    yield* until(() => operations().includes("modify"))
    worker.child.kill("SIGTERM")
    expect(yield* Effect.promise(() => worker.exited)).toBe(0)

    const reports = [...worker.output().matchAll(/Updated 100, failed 0/g)]
    const updated = yield* Effect.promise(() => slapd.dns("(displayName=*)"))
    expect(updated).toHaveLength(100 * reports.length)
    expect(updated.length).toBeGreaterThan(0)
    expect(updated.length).toBeLessThan(2000)
    expect(worker.output()).toContain("Stopped")
    yield* until(() => operations().at(-1) === "unbind")
  })
)
