// A sealed scan beside `ldapsearch -Y GSSAPI`, and what 10,000 binds leave behind. Needs Debian with glibc, and root.
//
//   npm run bench:kerberos [-- --only scan|binds --scale 0.1 --rounds 5]
import { Effect, Redacted } from "effect"
import { Ldap, Sasl } from "effect-ldap"
import koffi from "koffi"
import assert from "node:assert/strict"
import { readdirSync, readFileSync } from "node:fs"
import { loadavg } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { parseArgs } from "node:util"
import { startKdc, startKerberizedSlapd } from "../test/support/kdc.js"
import { kerberosPackages, kinit, saslPath, useKrb5Config } from "../test/support/kerberos.js"
import { locateOpenLdap } from "../test/support/openldapInstall.js"
import { run, stdoutOf } from "../test/support/run.js"
import type { Slapd } from "../test/support/slapd.js"
import { installServers } from "../test/support/systemPackages.js"
import { compare } from "./compare.js"
import { buildClients, client, type Contender, served, weighLdif } from "./contenders.js"
import * as People from "./people.js"
import { label, writeRecords } from "./setting.js"

const text = (fallback: string) => ({ type: "string", default: fallback }) as const
const { values } = parseArgs({ options: { only: text("scan,binds"), scale: text("1"), rounds: text("5") } })
const sized = (count: number): number => Math.ceil(count * Number(values.scale))
const population = values.only.includes("scan") ? sized(100_000) : 0

/** The least that one forgotten name, context or credential would cost is far above this. */
const mostBytesPerBind = 32

const scan = async (slapd: Slapd): Promise<void> => {
  const { env, toolDir } = await locateOpenLdap()
  const output = join(slapd.dir, "scan.ldif")
  const query = `-Y GSSAPI -Q -N -O minssf=56 -H ${slapd.url} -LLL -o ldif-wrap=no -b ${People.people} -s one -E pr=1000/noprompt`
  const ldapsearch: Contender = async () => {
    const timing = ["-c", 'TIMEFORMAT="%R %U %S"; time "$@" >"$0"', output]
    const timed = await run("bash", [...timing, join(toolDir, "ldapsearch"), ...query.split(" ")], {
      env: { ...env, SASL_PATH: saslPath, LC_ALL: "C" }
    })
    stdoutOf("ldapsearch", timed)
    const [wall, user, system] = timed.stderr.trim().split(/\s+/).map(Number)
    return { wall, cpu: user + system, check: weighLdif(readFileSync(output, "utf8")) }
  }
  await buildClients()
  await compare({
    title: `Sealed scan of ${label(population)} people`,
    rounds: Number(values.rounds),
    contenders: {
      "effect-ldap": served(slapd, client("sealed", "scan", { url: slapd.url })),
      ldapsearch: served(slapd, ldapsearch)
    }
  })
}

const mallocFields = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost".split(" ")
const mallocInfo = koffi
  .load("libc.so.6")
  .func("mallinfo2", koffi.struct(Object.fromEntries(mallocFields.map((name) => [name, "size_t"]))), [])

/** What is held once the idle threads have ended, with their heaps. `native` is what malloc has given out. */
const held = async () => {
  await sleep(11_000)
  for (let round = 0; round < 3; round++) await sleep(50, globalThis.gc!())
  const { uordblks, hblkhd } = mallocInfo()
  const { heapUsed, rss } = process.memoryUsage()
  const [files, threads] = ["fd", "task"].map((folder) => readdirSync(`/proc/self/${folder}`).length)
  return { native: (uordblks + hblkhd) as number, heapUsed, rss, files, threads }
}

const binds = async ({ url, base }: Slapd, keytab: string): Promise<void> => {
  const byPassword = (password: string) => ({ principal: "reader", password: Redacted.make(password) })
  // Each has a mechanism of its own, so that all but those by the cache get their tickets anew.
  const kinds: ReadonlyArray<readonly [Sasl.GssapiOptions, string]> = [
    ...Array(4).fill([{ keytab }, "bound"]),
    ...Array(13).fill([{}, "bound"]),
    [byPassword("readerpw"), "bound"],
    [byPassword("wrong"), "InvalidCredentials"],
    [{ keytab, service: "unknown" }, "InvalidConfig"]
  ]
  const bind = async (count: number): Promise<void> => {
    for (let n = 0; n < count; n++) {
      const [options, expected] = kinds[n % kinds.length]
      const outcome = await Ldap.make({ url, base, sasl: Sasl.gssapi(options) }).pipe(
        Effect.flatMap(({ connection }) => connection.whoAmI),
        Effect.match({ onSuccess: () => "bound", onFailure: ({ _tag }) => _tag }),
        Effect.scoped,
        Effect.runPromise
      )
      assert.equal(outcome, expected)
    }
  }
  const [steps, step] = [4, sized(2500)]
  await bind(sized(1000))
  console.log(`\n### Binds, after ${label(sized(1000))} to warm up\n`)
  console.log("| Binds | malloc, kB | JS heap, kB | RSS, MB | Open files | Threads |\n|-:|-:|-:|-:|-:|-:|")
  const samples = []
  for (let done = 0; done <= steps; done++) {
    if (done > 0) await bind(step)
    const { native, heapUsed, rss, files, threads } = (samples[done] = await held())
    const cells = [done * step, native / 1024, heapUsed / 1024, rss / 2 ** 20, files, threads]
    console.log(`| ${cells.map((cell) => label(Math.round(cell))).join(" | ")} |`)
  }
  const [first, last] = [samples[0], samples[steps]]
  const growth = (last.native - first.native) / (steps * step)
  console.log(`\nmalloc grew by ${growth.toFixed(1)} bytes a bind (at most ${mostBytesPerBind}).`)
  if (growth > mostBytesPerBind || last.files > first.files || last.threads > first.threads) process.exitCode = 1
}

await installServers([kerberosPackages])
const kdc = await startKdc()
try {
  useKrb5Config(kdc.configFile)
  await kdc.admin("addprinc -pw readerpw reader", "ktadd -k reader.keytab -norandkey reader")
  await kinit(["reader"], "readerpw")
  const ldifFile = await writeRecords(join(kdc.dir, "people.ldif"), population, People.ldifOf, People.skeleton)
  const databaseConfig = "access to * by users read"
  const slapd = await startKerberizedSlapd(kdc, { ldifFile, databaseConfig, overlays: false, silent: true })
  try {
    console.log(`Node ${process.versions.node}, koffi ${koffi.version}, load ${loadavg()[0].toFixed(1)} at the start`)
    if (population > 0) await scan(slapd)
    if (values.only.includes("binds")) await binds(slapd, join(kdc.dir, "reader.keytab"))
  } finally {
    await slapd.stop()
  }
} finally {
  await kdc.stop()
}
