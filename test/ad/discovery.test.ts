import { expect, it } from "@effect/vitest"
import { Effect, Random, Redacted } from "effect"
import { ActiveDirectory, Ldap } from "effect-ldap"
import type { SrvRecord } from "node:dns"
import { scopedScripted } from "../support/directory.js"

const domain = "ad.example.com"
const controllers = `_ldap._tcp.dc._msdcs.${domain}`

const record = (name: string, priority = 0, weight = 100, port = 389): SrvRecord => ({ name, priority, weight, port })

const failWith = (code: string) => Promise.reject(Object.assign(new Error(`querySrv ${code}`), { code }))

const find = (zone: Record<string, Array<SrvRecord>>, options?: ActiveDirectory.DiscoveryOptions) =>
  ActiveDirectory.findServers(domain, {
    ...options,
    resolver: { resolveSrv: async (name) => zone[name] ?? failWith("ENOTFOUND") }
  })

it.effect("orders by priority, and puts weight 0 last", () =>
  Effect.gen(function* () {
    const zone = { [controllers]: [record("c", 10, 65535), record("b.", 0, 0), record("a", 0, 1, 1389)] }
    expect(yield* find(zone)).toEqual(["ldap://a:1389", "ldap://b:389", "ldap://c:389"])
  })
)

it.effect.each([
  { weights: [75, 25], share: 0.75 },
  { weights: [0, 0], share: 0.5 }
])("puts a server first in proportion to its weight: $weights", ({ share, weights }) =>
  Effect.gen(function* () {
    const draws = yield* Effect.replicateEffect(
      find({ [controllers]: [record("a", 0, weights[0]), record("b", 0, weights[1])] }),
      1000
    )
    expect(draws.filter(([first]) => first === "ldap://a:389").length / 1000).toBeCloseTo(share, 1)
  }).pipe(Effect.withRandom(Random.make(1)))
)

it.effect("puts a site's servers first, each once, and does without them if it has none", () =>
  Effect.gen(function* () {
    const zone = {
      [controllers]: [record("far", 0), record("near", 1)],
      [`_ldap._tcp.Oslo._sites.dc._msdcs.${domain}`]: [record("NEAR")]
    }
    expect(yield* find(zone, { site: "Oslo", ldaps: true })).toEqual(["ldaps://near:636", "ldaps://far:636"])
    expect(yield* find(zone, { site: "Lima" })).toEqual(["ldap://far:389", "ldap://near:389"])
  })
)

it.effect("finds global catalogs", () =>
  Effect.gen(function* () {
    const zone = { [`_ldap._tcp.gc._msdcs.${domain}`]: [record("gc", 0, 0, 3268)] }
    expect(yield* find(zone, { globalCatalog: true })).toEqual(["ldap://gc:3268"])
    expect(yield* find(zone, { globalCatalog: true, ldaps: true })).toEqual(["ldaps://gc:3269"])
  })
)

it.effect("no server is a failure, and so is a resolver that fails or a name that is none", () =>
  Effect.gen(function* () {
    for (const zone of [{}, { [controllers]: [record("."), record(""), record("a/b")] }]) {
      const message = expect.stringContaining(`no SRV record ${controllers}`)
      expect(yield* Effect.flip(find(zone))).toMatchObject({ _tag: "DiscoveryFailed", message })
    }
    const resolver = { resolveSrv: () => failWith("ETIMEOUT") }
    const lookUp = (name: string) => Effect.flip(ActiveDirectory.findServers(name, { resolver }))
    expect(yield* lookUp(domain)).toMatchObject({ _tag: "DiscoveryFailed", cause: { code: "ETIMEOUT" } })
    expect(yield* lookUp("DC=ad,DC=example")).toMatchObject({ _tag: "InvalidConfig", option: "domain" })
    expect(yield* Effect.flip(find({}, { site: "" }))).toMatchObject({ _tag: "InvalidConfig", option: "site" })
  })
)

it.scopedLive("the URLs connect, and the next is tried when the first hangs up", () =>
  Effect.gen(function* () {
    const [down, up] = [
      yield* scopedScripted((_, reply) => reply.close()),
      yield* scopedScripted((_, reply) => reply.result())
    ]
    const url = yield* find({
      [controllers]: [record("127.0.0.1", 1, 0, up.port), record("127.0.0.1", 0, 0, down.port)]
    })
    const ldap = yield* Ldap.make({ url, base: "", bindDn: `ann@${domain}`, password: Redacted.make("pw") })
    expect([(yield* ldap.connection.server).url, down.accepted]).toEqual([up.url, 1])
  })
)
