import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Redacted } from "effect"
import { Sasl } from "effect-ldap"
import { buildSync } from "esbuild"
import { mkdirSync, writeFileSync } from "node:fs"
import { readFile } from "node:fs/promises"
import { join, resolve } from "node:path"
import { scopedRelay, until } from "../../support/directory.js"
import { kinit, writeKrb5Config } from "../../support/kerberos.js"
import { freePort, loopback } from "../../support/ports.js"
import { run } from "../../support/run.js"
import { byPassword, scopedConfig, sharedRealm } from "./realm.js"

const { connect, dn, kdc, keytabOf, slapd, whoAmI } = sharedRealm()
const failure = (...args: Parameters<typeof whoAmI>) => Effect.flip(whoAmI(...args))
const saying = (advice: string) => expect.stringContaining(advice)

describe("says what to do", () => {
  it.live("about options that are wrong", () =>
    Effect.gen(function* () {
      const keytab = keytabOf("alice")
      const cases: Array<readonly [unknown, string]> = [
        [{ keytab: "" }, "sasl.keytab"],
        [{ keytab: null }, "sasl.keytab"],
        [{ cache: " " }, "sasl.cache"],
        [{ principal: "alice\0x", keytab }, "sasl.principal"],
        [{ password: Redacted.make("alicepw") }, "sasl.principal"],
        [byPassword("alice", ""), "password"],
        [byPassword("alice", "alicepw\0more"), "sasl.password"],
        [byPassword("alice@ELSEWHERE.TEST", "alicepw"), "sasl.principal"],
        [{ keytab, cache: "FILE:x" }, "sasl"],
        [{ keytab, service: "ldap/host" }, "sasl.service"],
        [{ keytab, authzId: 7 }, "sasl"],
        [{ keyTab: keytab }, "sasl.keyTab"],
        [{ ccache: "FILE:x" }, "sasl.ccache"],
        ["alice", "sasl"]
      ]
      for (const [options, option] of cases)
        expect(yield* failure(options as Sasl.GssapiOptions)).toMatchObject({ _tag: "InvalidConfig", option })
    })
  )

  it.live("about a keytab that is missing, is none, or lacks the principal", () =>
    Effect.gen(function* () {
      for (const keytab of [keytabOf("absent"), kdc.dir, kdc.configFile])
        expect(yield* failure({ keytab })).toMatchObject({ option: "sasl.keytab", reason: saying("path of a keytab") })
      const error = yield* failure({ keytab: keytabOf("alice"), principal: "bob" })
      expect(error).toMatchObject({ option: "sasl.keytab", reason: saying("klist -k") })
    })
  )

  it.live("about a cache that is missing or has expired", () =>
    Effect.gen(function* () {
      const cache = `FILE:${join(kdc.dir, "brief.cache")}`
      expect(yield* failure({ cache })).toMatchObject({ option: "sasl.cache", reason: saying("run kinit") })
      yield* Effect.promise(() => kinit(["-c", cache, "-l", "1s", "alice"], "alicepw"))
      yield* Effect.sleep(2100)
      expect(yield* failure({ cache })).toMatchObject({ reason: expect.stringMatching(/expired.*run kinit/) })
    })
  )

  it.live("about an unknown service, and a KDC that is down", () =>
    Effect.gen(function* () {
      const unknown = yield* failure(undefined, { url: `ldap://localhost:${slapd.port}`, family: 4 })
      expect(unknown).toMatchObject({ option: "sasl.service", reason: saying('"ldap@localhost"') })
      yield* scopedConfig(writeKrb5Config({ ...kdc, kdc: `${loopback}:${yield* Effect.promise(freePort)}` }))
      const down = yield* failure()
      expect(down).toMatchObject({ _tag: "ConnectionFailed", url: slapd.url, transient: true })
      expect(down.message).toMatch(/no KDC answered.*krb5.conf or DNS\.$/)
    }).pipe(Effect.scoped)
  )

  it.scopedLive("about clocks that differ, whether the KDC or the server finds it", () =>
    Effect.gen(function* () {
      yield* Effect.acquireRelease(
        Effect.promise(() => kdc.restart("+1h")),
        () => Effect.promise(() => kdc.restart())
      )
      // By default a client goes by the KDC's clock, which here is not the server's.
      expect(yield* failure()).toMatchObject({ _tag: "InvalidCredentials", message: saying("set the clocks") })
      yield* scopedConfig(writeKrb5Config(kdc, { kdc_timesync: "0" }))
      const error = yield* failure()
      expect(error).toMatchObject({ _tag: "ConnectionFailed", transient: false, reason: saying("set the clocks") })
    })
  )
})

describe("a silent KDC", () => {
  const silentKdc = Effect.gen(function* () {
    const relay = yield* scopedRelay(kdc.port)
    yield* scopedConfig(writeKrb5Config({ ...kdc, kdc: `${loopback}:${relay.port}` }))
    return relay
  })

  it.scopedLive("holds up neither the event loop nor the thread pool, and calls end at their deadline", () =>
    Effect.gen(function* () {
      const relay = yield* silentKdc
      const { connection } = yield* connect(undefined, { timeout: 3000 })
      relay.stall()
      const asBob = connection.runAs({ sasl: Sasl.gssapi(byPassword("bob", "bobpw")) }, Effect.void)
      const calls = [
        Effect.flip(asBob),
        ...Array.from({ length: 5 }, () => failure(undefined, { connectTimeout: 3000 }))
      ]
      const waiting = yield* Effect.fork(Effect.all(calls, { concurrency: "unbounded" }))
      // More than the four threads of Node's pool.
      yield* until(() => relay.open === 6)
      yield* Effect.promise(() => readFile(kdc.configFile))
      expect(yield* connection.whoAmI).toBe(`dn:${dn("alice")}`)
      const [timeout, ...others] = yield* Fiber.join(waiting)
      expect(timeout._tag).toBe("OperationTimeout")
      for (const error of others) expect(error.message).toMatch(/`connectTimeout`.*check that the KDC answers\.$/)
      // The library is still waiting in each of them.
      expect(relay.open).toBe(6)
    })
  )

  it.scopedLive("is asked once by all the tries of a mechanism, which use its late answer", () =>
    Effect.gen(function* () {
      const relay = yield* silentKdc
      const sasl = Sasl.gssapi({ keytab: keytabOf("alice") })
      relay.stall()
      yield* Effect.raceFirst(
        whoAmI(undefined, { sasl }),
        until(() => relay.accepted > 0)
      )
      for (let tries = 0; tries < 4; tries++) yield* failure(undefined, { sasl, connectTimeout: 200 })
      const patient = yield* Effect.fork(whoAmI(undefined, { sasl }))
      yield* Effect.sleep(200)
      expect(relay.accepted).toBe(1)
      relay.resume()
      expect(yield* Fiber.join(patient)).toBe(`dn:${dn("alice")}`)
    })
  )
})

it("loads koffi and the library only for Kerberos, and says which is missing", async () => {
  const program = join(kdc.dir, "program.mjs")
  const contents = `
    import { Effect } from "effect"
    import { Ldap, Sasl } from "./src/index.ts"
    const [url, keytab] = process.argv.slice(2)
    const bind = (sasl) =>
      Effect.runPromise(Effect.scoped(Effect.match(Ldap.make({ url, base: "", sasl }), {
        onSuccess: () => "bound",
        onFailure: (error) => error._tag + " " + error.message
      })))
    const isLoaded = () => process.report.getReport().sharedObjects.some((path) => /koffi|gssapi/.test(path))
    const sasl = Sasl.gssapi({ keytab })
    console.log(await bind(undefined), isLoaded(), await bind(sasl), isLoaded())`
  // As a user's bundle, away from any node_modules.
  const stdin = { contents, resolveDir: process.cwd() }
  const banner = { js: `const require = (await import("node:module")).createRequire(import.meta.url)` }
  buildSync({ stdin, banner, outfile: program, bundle: true, platform: "node", format: "esm", logLevel: "error" })
  const broken = join(kdc.dir, "broken")
  mkdirSync(broken)
  writeFileSync(join(broken, "libgssapi_krb5.so.2"), "")
  const outcome = async (env: Record<string, string>) =>
    (await run(process.execPath, [program, slapd.url, keytabOf("alice")], { env: { NODE_PATH: "", ...env } })).stdout

  const withKoffi = { NODE_PATH: resolve("node_modules") }
  expect(await outcome(withKoffi)).toBe("bound false bound true\n")
  expect(await outcome({})).toMatch(/^bound false InvalidConfig .*npm install koffi/)
  expect(await outcome({ ...withKoffi, LD_LIBRARY_PATH: broken })).toMatch(/InvalidConfig .*install libgssapi-krb5-2/)
})
