import { NodeFileSystem } from "@effect/platform-node"
import { afterAll, describe, expect, it } from "@effect/vitest"
import { Effect, Either, Stream } from "effect"
import { Change, Csv, Entry } from "effect-ldap"
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import Papa from "papaparse"
import { vi } from "vitest"
import { awkwardEntries, exactly } from "./support.js"

const folder = mkdtempSync(join(tmpdir(), "effect-ldap-"))
afterAll(() => rmSync(folder, { recursive: true }))

const run = <A, E>(effect: Effect.Effect<A, E, any>) =>
  Effect.runPromise(Effect.provide(effect, NodeFileSystem.layer) as Effect.Effect<A, E>)
const parsed = (text: string) => Either.getOrThrowWith(Csv.parse(text), (error) => error)

const ann = Entry.make("uid=ann,dc=x", { cn: "Ann", mail: ["a@x", "b@x"], userPassword: "hunter2" })
const bob = Entry.make("uid=bob,dc=x", { CN: "Bob", telephoneNumber: "+1 555 0100", jpegPhoto: Buffer.of(255, 216) })

it("writes a column for every attribute but secrets", () => {
  expect(Csv.format([ann, bob]).split("\r\n")).toEqual([
    "dn,cn,mail,telephoneNumber,jpegPhoto",
    '"uid=ann,dc=x",Ann,"[""a@x"",""b@x""]",,',
    `"uid=bob,dc=x",Bob,,'+1 555 0100,base64:/9g=`,
    ""
  ])
  expect(Csv.format([])).toBe("dn\r\n")
})

it("writes the columns and the secrets that are asked for", () => {
  expect(Csv.format([ann], { secrets: true })).toContain("hunter2")
  expect(Csv.format([ann], { columns: ["userPassword", "l"] })).toBe('dn,userPassword,l\r\n"uid=ann,dc=x",hunter2,\r\n')
  const columns = { "Full name": "cn", "=Where": "dn" }
  const text = Csv.format([ann], { columns, delimiter: ";", bom: true })
  expect(text).toBe(`\ufeffFull name;'=Where\r\nAnn;"uid=ann,dc=x"\r\n`)
})

describe.each([",", ";", "\t"] as const)("with %j", (delimiter) => {
  const entries = awkwardEntries(1500)
  const text = Csv.format(entries, { delimiter, secrets: true })

  it("reads back the same", () => expect(exactly(parsed(text))).toEqual(exactly(entries)))

  it("starts no cell as a formula, whichever delimiter a spreadsheet expects", () => {
    expect(text).toContain("'=")
    const cells = Papa.parse<Array<string>>(text, { delimiter }).data.flat()
    expect(cells.filter((cell) => /^(?:[\t\r]|\s*[=+\-@＝])/.test(cell))).toEqual([])
    for (const other of [",", ";", "\t", "\n", "\r"].filter((char) => char !== delimiter)) {
      expect(text.split(other).filter((cell) => /^[ "]*[=+\-@＝]/.test(cell))).toEqual([])
    }
  })
})

it("streams to a file whose last entry brings a new column, and leaves nothing else", async () => {
  const many = Array.from({ length: 3000 }, (_, n) =>
    Entry.make(`uid=u${n},dc=x`, { description: `ë${"x".repeat(500)}` })
  )
  const path = join(folder, "many.csv")
  vi.stubEnv("TMPDIR", join(folder, "missing"))
  try {
    expect((await run(Effect.flip(Csv.writeFile(path, many)))).message).toContain("set TMPDIR")
    vi.stubEnv("TMPDIR", folder)
    await run(Csv.writeFile(path, Stream.fromIterable([...many, bob])))
  } finally {
    vi.unstubAllEnvs()
  }
  expect(readFileSync(path, "utf8")).toBe(`\ufeff${Csv.format([...many, bob])}`)
  expect(exactly(await run(Stream.runCollect(Csv.readFile(path))))).toEqual(exactly([...many, bob]))
  expect(readdirSync(folder)).toEqual(["many.csv"])
})

it("gives rows before the last entry when it knows the columns", async () => {
  const bytes = Csv.encode(Stream.concat(Stream.succeed(ann), Stream.never), { columns: ["cn"] })
  expect([...(await run(Stream.runCollect(Stream.take(bytes, 2))))].join("")).toBe('dn,cn\r\n"uid=ann,dc=x",Ann\r\n')
})

it.each<[string, any, any?]>([
  ["InvalidDn", [Entry.make("Ann")]],
  ["InvalidEntry", [Entry.make("cn=a", { "a b": "x" })]],
  ["InvalidEntry", [Entry.make("cn=a", { dn: "x" })]],
  ["InvalidEntry", [Entry.make("cn=a", { cn: NaN })]],
  ["InvalidEntry", [Entry.make("cn=a", { jpegPhoto: "base64:/9g=" })]],
  ["InvalidEntry", [Entry.make("cn=a", { userPassword: "<redacted>" })], { secrets: true }],
  ["InvalidEntry", [Change.delete("cn=a")]],
  ["InvalidConfig", null],
  ["InvalidConfig", [ann], { attributes: ["cn"] }],
  ["InvalidConfig", [ann], { secrets: "no" }],
  ["InvalidConfig", [ann], { append: true }]
])("fails with %s, keeps the old file, and formats nothing that reads as sound (%#)", async (tag, entries, options) => {
  const path = join(folder, "kept.csv")
  await run(Csv.writeFile(path, [bob]))
  expect((await run(Effect.flip(Csv.writeFile(path, entries, options))))._tag).toBe(tag)
  expect(readFileSync(path, "utf8")).toContain("Bob")
  const text = Csv.format(entries, options)
  expect(text).not.toContain("hunter2")
  expect(Either.isLeft(Csv.parse(text))).toBe(true)
})
