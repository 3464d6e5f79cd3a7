// Whether CSV streams, and how its reading compares with LDIF's. It needs no server, and 500 MB of temporary files.
//
//   npm run bench:csv
import { NodeFileSystem } from "@effect/platform-node"
import { Effect, Stream } from "effect"
import { Csv, Entry, Ldif } from "effect-ldap"
import assert from "node:assert/strict"
import { execFileSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { loadavg, tmpdir } from "node:os"
import { join } from "node:path"
import * as People from "./people.js"

function* people(count: number): Generator<Entry.Entry> {
  for (let n = 0; n < count; n++) yield Entry.make(People.dnOf(n), People.attributesOf(n))
}

const valuesIn = <E, R>(records: Stream.Stream<Ldif.Record, E, R>) =>
  Stream.runFold(records, 0, (sum, record) =>
    (record as Entry.Entry).attributes.reduce((count, { values }) => count + values.length, sum)
  )

const works = {
  writeCsv: (path: string, count: number) => Csv.writeFile(path, people(count), { secrets: true }),
  writeLdif: (path: string, count: number) => Ldif.writeFile(path, people(count)),
  readCsv: (path: string) => valuesIn(Csv.readFile(path)),
  readLdif: (path: string) => valuesIn(Ldif.readFile(path))
}

type Work = keyof typeof works

/** Each in a process of its own, whose peak memory is then the work's. */
const measure = (work: Work, path: string, count: number): Record<"wall" | "cpu" | "megabytes", number> => {
  const args = [...process.execArgv, process.argv[1], work, path, String(count)]
  return JSON.parse(execFileSync(process.execPath, args, { encoding: "utf8", timeout: 600_000 }))
}

const [work, path, count] = process.argv.slice(2)

if (work) {
  const [started, before] = [performance.now(), process.cpuUsage()]
  const effect = works[work as Work](path, Number(count)) as Effect.Effect<unknown, unknown, never>
  const values = await Effect.runPromise(Effect.provide(effect, NodeFileSystem.layer))
  const wall = (performance.now() - started) / 1e3
  const { system, user } = process.cpuUsage(before)
  if (work.startsWith("read")) assert.equal(values, Object.values(People.attributesOf(0)).flat().length * Number(count))
  console.log(JSON.stringify({ wall, cpu: (user + system) / 1e6, megabytes: process.resourceUsage().maxRSS / 1024 }))
} else {
  const folder = mkdtempSync(join(tmpdir(), "effect-ldap-bench-"))
  const [small, large] = [100_000, 1_000_000]
  const csv = (rows: number) => join(folder, `${rows}.csv`)
  const ldif = join(folder, "people.ldif")
  try {
    for (const name of ["writeCsv", "readCsv"] as const) {
      const [few, many] = [small, large].map((rows) => measure(name, csv(rows), rows).megabytes)
      console.log(
        `${name}: ${few.toFixed(0)} MB and ${many.toFixed(0)} MB at their peak, ${(many / few).toFixed(2)} times`
      )
    }
    measure("writeLdif", ldif, small)
    const rounds = Array.from({ length: 11 }, () => [
      measure("readCsv", csv(small), small),
      measure("readLdif", ldif, small)
    ])
    for (const time of ["wall", "cpu"] as const) {
      const [ours, theirs] = [0, 1].map((at) => rounds.map((round) => round[at][time]).sort((a, b) => a - b)[5])
      const ratio = (ours / theirs).toFixed(2)
      console.log(`Reading, ${time} time: CSV ${ours.toFixed(2)} s, LDIF ${theirs.toFixed(2)} s, ${ratio} times`)
    }
    console.log(`Load average: ${loadavg()[1].toFixed(1)}`)
  } finally {
    rmSync(folder, { recursive: true })
  }
}
