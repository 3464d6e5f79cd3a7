import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { type InvalidLdif, Ldif } from "effect-ldap"
import { inspect } from "node:util"
import { collect, inChunks, read, refusal } from "./support.js"

const modify = "dn: o=x\nchangetype: modify\n"
const rename = "dn: o=x\nchangetype: modrdn\n"

describe("InvalidLdif", () => {
  it("gives the file, the line, the text and the cause", () => {
    const error = refusal("# a\n b\ndn: o=x\n\ndn: o=y\na: b\n c\nphoto:: ab\n c\n", { file: "in.ldif" })
    expect(error).toMatchObject({ _tag: "InvalidLdif", file: "in.ldif", line: 8, text: "photo:: abc", dn: "o=y" })
    expect(error.message).toBe(
      'Could not read line 8 of "in.ldif", "photo:: abc": the value after "::" is not base64, or is cut short.'
    )
  })

  it.each([
    ["cn: a", 1, /starts with "dn:"/],
    ["version: 2\ndn: o=x", 1, /only version/],
    [" dn: o=x", 1, /none before it/],
    ["dn: nonsense", 1, /DN is malformed/],
    ["dn:: /w==", 1, /UTF-8/],
    ["dn:< file:///x", 1, /only attributes/],
    ["# old Mac\rdn: o=x\ra: b\r", 1, /carriage return/],
    ["dn: o=x\na: b\0", 2, /zero byte/],
    ["dn: o=x\nno colon", 2, /name: value/],
    ["dn: o=x\nfirst name: a", 2, /not an attribute name/],
    ["dn: o=x\na: b\n\tc", 3, /tab/],
    ["dn: o=x\na:: YQ==YQ==", 2, /base64/],
    ["dn: o=x\na:: YW-_", 2, /base64/],
    ["dn: o=x\na:< file:///x", 2, /`allowUrls`/],
    ["dn: o=x\na: b\ndn: o=y", 3, /empty line/],
    ["dn: o=x\nreplace: a\na: b\n-", 4, /changetype: modify/],
    ["dn: o=x\nchangetype: update", 2, /changetype is/],
    ["dn: o=x\nchangetype: delete\na: b", 3, /delete ends/],
    ["dn: o=x\ncontrol: tree\nchangetype: delete", 2, /numeric OID/],
    ["dn: o=x\ncontrol: 1.2 yes\nchangetype: delete", 2, /numeric OID/],
    [`${modify}a: b`, 3, /expected "add:"/],
    [`${modify}replace: a\nb: c`, 4, /line 3 names/],
    [`${modify}replace: a\na: b\nreplace: c`, 5, /or a dash/],
    [`${modify}replace: a\n-\ndn: o=y`, 5, /empty line/],
    [`${modify}replace: a b\n-`, 3, /not an attribute name/],
    [`${modify}delete: dn\n-`, 3, /modrdn/],
    [`${modify}add: a\n-`, 3, /at least one value/],
    [`${modify}increment: a\na: x`, 3, /one integer/],
    [`${rename}newrdn: o=y`, 2, /needs newrdn and deleteoldrdn/],
    [`${rename}newrdn: o=y,o=z`, 3, /one RDN/],
    [`${rename}newrdn: o=y\ndeleteoldrdn: false`, 4, /0 or 1/],
    [`${rename}newrdn: o=y\nnewrdn: o=z`, 4, /each once/],
    ["dn: o=x\n\nsearch: 2\nresult: 4 Size limit exceeded", 4, /entries are missing/]
  ])("refuses %j", (text, line, reason) => {
    expect(refusal(text)).toMatchObject({ line, reason: expect.stringMatching(reason) })
  })

  it.each([
    "dn: o=x\nuserPassword:: hunter2",
    "dn: o=x\nuserPassword;binary:: hunter2",
    "dn: o=x\nuserPassword hunter2",
    "dn: o=x\nuser Password: hunter2",
    "dn: o=x\nuserPassword: abc\nhunter2",
    "dn: o=x\nuserPassword: abc\nhunter2 !:x",
    "dn: o=x\nuserPassword: abc\n\n hunter2",
    "dn: o=x\nuserPassword: abc\n\nhunter2",
    "dn: o=x\ruserPassword: hunter2\r",
    "dn: o=x\na:< https://me:hunter2@example.invalid/",
    "dn: o=x\na:< https://example.invalid/?token=hunter2",
    "dn: o=x\ncontrol: 1.2 true:: hunter2\nchangetype: delete",
    `${modify}replace: unicodePwd\nunicodePwdd: hunter2`,
    Buffer.from("dn: o=x\nuserPassword: hunter2\xe9", "latin1")
  ])("shows no password of %j", (text) => {
    const error = refusal(text)
    expect(error.text).toContain("<redacted>")
    expect([error.stack, JSON.stringify(error), inspect(error, { depth: 9 })].join()).not.toContain("hunter2")
  })

  it.each([
    ["a DN", "dn: o=x", ",o=x", ""],
    ["an attribute", "dn: o=x\na", ";b", ": c"],
    ["a modified attribute", `${modify}delete: a`, ";b", ""],
    ["an OID", "dn: o=x\ncontrol: 1", ".1", "\nchangetype: delete"]
  ])("refuses %s of megabytes, and quotes only its start", (_, before, repeated, after) => {
    expect(refusal(before + repeated.repeat(5_000_000) + after).text).toHaveLength(200)
  })

  it.each([{ encoding: "klingon" }, { maxRecordSize: NaN }, { maxRecordSize: 2 ** 30 }])("refuses %j", (options) => {
    expect(refusal(Buffer.from("dn: o=x"), options).message).toContain(`\`${Object.keys(options)[0]}\``)
  })

  it.effect("refuses input that is not text or bytes", () =>
    Effect.gen(function* () {
      expect(refusal(undefined as never).reason).toBe("expected text or bytes")
      const error = yield* Effect.flip(collect(Ldif.decode(Stream.make("dn: o=x" as never))))
      expect(error.reason).toBe("expected a Stream of bytes")
    })
  )
})

describe("going on after a bad record", () => {
  const text = "dn: o=a\n\n# why\ndn: o=b\nbad\nc: d\n\ndn: o=c\n\nworse\n"
  const bytes = Stream.make(Buffer.from(text))

  it("hands over each error with the whole record", () => {
    const errors: Array<InvalidLdif> = []
    expect(read(text, { onInvalid: (error) => errors.push(error) }).map(({ dn }) => dn)).toEqual(["o=a", "o=c"])
    expect(errors.map(({ line, record }) => [line, String(Redacted.value(record!))])).toEqual([
      [5, "# why\ndn: o=b\nbad\nc: d\n"],
      [10, "worse\n"]
    ])
  })

  it.effect("calls the handler, and runs its Effect, in its turn among the records", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const onInvalid = ({ line }: InvalidLdif) => (seen.push(line), Effect.sync(() => seen.push("run")))
      yield* Stream.runForEach(Ldif.decode(bytes, { onInvalid }), ({ dn }) => Effect.sync(() => seen.push(dn)))
      expect(seen).toEqual(["o=a", 5, "run", "o=c", 10, "run"])
    })
  )

  it.effect("gives the records before a failure, be it the reader's, the handler's or the source's", () =>
    Effect.gen(function* () {
      const outcomes = <E>(stream: Stream.Stream<Ldif.Record, E>) => collect(Stream.either(stream))
      const first = { right: { dn: "o=a" } }
      expect(yield* outcomes(Ldif.decode(bytes))).toMatchObject([first, { left: { line: 5 } }])
      const stopped = Ldif.decode(bytes, { onInvalid: () => Effect.fail("stop") })
      expect(yield* outcomes(stopped)).toMatchObject([first, { left: "stop" }])
      const cut = Stream.concat(Stream.make(Buffer.from("dn: o=a\n\ndn: o=b\na: cut")), Stream.fail("lost"))
      expect(yield* outcomes(Ldif.decode(cut))).toMatchObject([first, { left: "lost" }])
    })
  )
})

describe("the size limit", () => {
  it.effect.each(["x".repeat(100), "a: b\n".repeat(20)])("stops a record that never ends", (filler) =>
    Effect.gen(function* () {
      const endless = Stream.concat(Stream.make(Buffer.from("\ndn: o=x\n")), Stream.repeatValue(Buffer.from(filler)))
      const error = yield* Effect.flip(collect(Ldif.decode(endless, { maxRecordSize: 10_000 })))
      expect(error).toMatchObject({ line: 2, text: "dn: o=x", reason: expect.stringMatching(/10000.*`maxRecordSize`/) })
    })
  )

  it.effect.each([1, 7, 1000])("passes a large record and keeps counting lines, in chunks of %i", (size) =>
    Effect.gen(function* () {
      const text = `dn: o=a\na: ${"x".repeat(200)}\nb: c\n\ndn: o=b\n\nbad`
      const lines: Array<number> = []
      const options = { maxRecordSize: 50, onInvalid: ({ line }: InvalidLdif) => lines.push(line) }
      expect(yield* collect(Ldif.decode(inChunks(Buffer.from(text), [size]), options))).toMatchObject([{ dn: "o=b" }])
      expect(lines).toEqual([1, 7])
    })
  )
})
