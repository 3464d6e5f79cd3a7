import { Error as PlatformError, FileSystem } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Stream } from "effect"
import { Entry, Ldif } from "effect-ldap"
import { execFileSync, spawnSync } from "node:child_process"
import { hostname } from "node:os"
import * as fs from "node:fs"
import { collect, expectRecords, inFolder, read } from "./support.js"

const many = (name: string) =>
  Array.from({ length: 3000 }, (_, n) => Entry.make(`o=${name}${n}`, { a: "x".repeat(40) }))
const one = [Entry.make("o=new")]
const old = "dn: o=old\n"
const textOf = (path: string) => fs.readFileSync(path, "utf8")

it.live(
  "readFile names its file, and a missing one is a failure",
  inFolder((at) =>
    Effect.gen(function* () {
      fs.writeFileSync(at("bad"), "dn: o=x\nbad")
      expect(yield* Effect.flip(collect(Ldif.readFile(at("bad"))))).toMatchObject({ file: at("bad"), line: 2 })
      expect(yield* Effect.flip(collect(Ldif.readFile(at("none"))))).toMatchObject({
        message: expect.stringContaining("NotFound")
      })
    })
  )
)

describe.each([{ append: false }, { append: true }])("writeFile with %j", (options) => {
  const withOldFile = <E>(test: (path: string) => Effect.Effect<unknown, E, FileSystem.FileSystem>) =>
    inFolder((at) =>
      Effect.gen(function* () {
        fs.writeFileSync(at("file"), old)
        yield* test(at("file"))
        expect(fs.readdirSync(at("."))).toEqual(["file"])
      })
    )

  it.live(
    "writes a file from a Stream of that same file, and keeps its mode",
    withOldFile((path) =>
      Effect.gen(function* () {
        fs.writeFileSync(path, Ldif.format(many("a")))
        fs.chmodSync(path, 0o660)
        yield* Ldif.writeFile(path, Ldif.readFile(path), options)
        expect(textOf(path)).toBe(Ldif.format(many("a")).repeat(options.append ? 2 : 1))
        expect(fs.statSync(path).mode & 0o777).toBe(0o660)
      })
    )
  )

  it.live(
    "writes records of very different sizes whole",
    withOldFile((path) =>
      Effect.gen(function* () {
        const sizes = [1, 300_000, 2, 60_000, 60_000, 120_000, 3, 70_000, 4]
        const entries = sizes.map((size, n) => Entry.make(`o=${n}`, { a: String(n).repeat(size) }))
        fs.writeFileSync(path, "")
        yield* Ldif.writeFile(path, Stream.rechunk(Stream.fromIterable(entries), 4), options)
        expect(textOf(path)).toBe(Ldif.format(entries))
        expect(Buffer.concat(yield* collect(Ldif.encode(entries))).toString()).toBe(Ldif.format(entries))
      })
    )
  )

  it.live(
    "leaves the old file whole when the source fails or a record cannot be written",
    withOldFile((path) =>
      Effect.gen(function* () {
        const failing = Stream.concat(Stream.fromIterable(many("a")), Stream.fail("lost"))
        expect(yield* Effect.flip(Ldif.writeFile(path, failing, options))).toBe("lost")
        const error = yield* Effect.flip(Ldif.writeFile(path, [...many("a"), Entry.make("bad")], options))
        expect(error._tag).toBe("InvalidDn")
        expect(textOf(path)).toBe(old)
      })
    )
  )

  it.live(
    "leaves the old file whole while it runs, and when it is interrupted",
    withOldFile((path) =>
      Effect.gen(function* () {
        const halfway = yield* Deferred.make<void>()
        const stall = Stream.execute(Effect.andThen(Deferred.succeed(halfway, undefined), Effect.never))
        const fiber = yield* Effect.fork(
          Ldif.writeFile(path, Stream.concat(Stream.fromIterable(many("a")), stall), options)
        )
        yield* halfway
        expect(textOf(path)).toBe(old)
        yield* Fiber.interrupt(fiber)
        expect(textOf(path)).toBe(old)
      })
    )
  )

  it.live(
    "leaves the old file whole when the disk is full at the last step",
    withOldFile((path) =>
      Effect.gen(function* () {
        const real = yield* FileSystem.FileSystem
        const full = new PlatformError.SystemError({ module: "FileSystem", method: "sync", reason: "Unknown" })
        const open: typeof real.open = (name, how) =>
          Effect.map(real.open(name, how), (file) =>
            name === path || !options.append ? Object.create(file, { sync: { value: Effect.fail(full) } }) : file
          )
        const write = Effect.provideService(Ldif.writeFile(path, one, options), FileSystem.FileSystem, {
          ...real,
          open
        })
        expect(yield* Effect.flip(write)).toBe(full)
        expect(textOf(path)).toBe(old)
      })
    )
  )

  it.live(
    "writes through a link, also one that leads nowhere yet",
    inFolder((at) =>
      Effect.gen(function* () {
        fs.symlinkSync("file", at("link"))
        yield* Effect.repeatN(Ldif.writeFile(at("link"), one, { ...options, version: true }), 1)
        expect(fs.lstatSync(at("link")).isSymbolicLink()).toBe(true)
        expect(textOf(at("file"))).toBe(`version: 1\n\n${"dn: o=new\n\n".repeat(options.append ? 2 : 1)}`)
      })
    )
  )

  it.live(
    "writes into a pipe, and does not replace it",
    inFolder((at) =>
      Effect.gen(function* () {
        execFileSync("mkfifo", [at("pipe")])
        const reading = yield* Effect.fork(Effect.promise(() => fs.promises.readFile(at("pipe"))))
        yield* Ldif.writeFile(at("pipe"), one, options)
        expectRecords(read(yield* Fiber.join(reading)), one)
        expect(fs.statSync(at("pipe")).isFIFO()).toBe(true)
      })
    )
  )
})

describe("append", () => {
  it.live(
    "leaves no half record that reads as a whole one, wherever the process dies",
    inFolder((at) =>
      Effect.gen(function* () {
        const added = ["a", "b"].map((o) => Entry.make(`o=${o}`, { cn: "Zoë", sn: "Lind" }))
        const whole = [Entry.make("o=old"), ...added]
        const real = yield* FileSystem.FileSystem
        const left: Array<Buffer> = []
        const byteByByte = (file: FileSystem.File) => {
          const writeAll = file.writeAll.bind(file)
          const write = (byte: number) => (left.push(fs.readFileSync(at("file"))), writeAll(Uint8Array.of(byte)))
          return Object.assign(file, { writeAll: (bytes: Uint8Array) => Effect.forEach(bytes, write) })
        }
        const open: typeof real.open = (name, options) =>
          Effect.map(real.open(name, options), (file) => (name === at("file") ? byteByByte(file) : file))
        fs.writeFileSync(at("file"), "dn: o=old")
        const append = Ldif.writeFile(at("file"), added, { append: true })
        yield* Effect.provideService(append, FileSystem.FileSystem, { ...real, open })
        expectRecords(read(textOf(at("file"))), whole)
        expect(left.length).toBeGreaterThan(Ldif.format(added).length)
        for (const bytes of left) {
          const sound = read(bytes, { onInvalid: () => {} })
          expectRecords(sound, whole.slice(0, Math.max(1, sound.length)))
          fs.writeFileSync(at("later"), bytes)
          yield* Ldif.writeFile(at("later"), one, { append: true })
          expectRecords(read(textOf(at("later")), { onInvalid: () => {} }), [...sound, ...one])
        }
      })
    )
  )

  it.live(
    "waits for another process that is appending, and not for one that died",
    inFolder((at) =>
      Effect.gen(function* () {
        const real = yield* FileSystem.FileSystem
        let lock = ""
        const writeFileString: typeof real.writeFileString = (name, ...rest) =>
          real.writeFileString((lock = name), ...rest)
        const append = Ldif.writeFile(at("file"), one, { append: true })
        yield* Effect.provideService(append, FileSystem.FileSystem, { ...real, writeFileString })

        fs.writeFileSync(lock, `${process.ppid} ${hostname()}`)
        const waiting = yield* Effect.fork(append)
        yield* Effect.sleep(200)
        expect(read(textOf(at("file")))).toHaveLength(1)
        fs.writeFileSync(lock, `${spawnSync("true").pid} ${hostname()}`)
        yield* Fiber.join(waiting)

        fs.writeFileSync(lock, "1 elsewhere")
        fs.utimesSync(lock, 0, 0)
        yield* append
        expect([read(textOf(at("file"))).length, fs.readdirSync(at("."))]).toEqual([3, ["file"]])
      })
    )
  )

  it.live(
    "starts a new record however the file ended",
    inFolder((at) =>
      Effect.forEach(["", "\n", "\r\n", "\n\n", "\r\n\r\n", "\n# end"], (ending) =>
        Effect.gen(function* () {
          fs.writeFileSync(at("file"), `dn: o=old${ending}`)
          yield* Ldif.writeFile(at("file"), one, { append: true })
          expectRecords(read(textOf(at("file"))), [Entry.make("o=old"), ...one])
        })
      )
    )
  )

  it.live(
    "loses nothing when several run at once",
    inFolder((at) =>
      Effect.gen(function* () {
        const batches = ["a", "b", "c"].map(many)
        yield* Effect.forEach(batches, (batch) => Ldif.writeFile(at("file"), batch, { append: true }), {
          concurrency: 3
        })
        const text = textOf(at("file"))
        expect(batches.map((batch) => text.includes(Ldif.format(batch)))).toEqual([true, true, true])
      })
    )
  )

  it.live(
    "refuses a file in UTF-16",
    inFolder((at) =>
      Effect.gen(function* () {
        fs.writeFileSync(at("file"), old, "utf16le")
        const error = yield* Effect.flip(Ldif.writeFile(at("file"), one, { append: true }))
        expect(error.message).toContain("UTF-16")
        expect(fs.readFileSync(at("file"), "utf16le")).toBe(old)
      })
    )
  )
})
