import { expect, it } from "@effect/vitest"
import { Effect, Either, Equal, FastCheck as fc } from "effect"
import { Change, Dn, Entry, InvalidLdif, Ldif } from "effect-ldap"
import { collect, expectRecords, inChunks, read } from "./support.js"

const seeded = { seed: 2849, numRuns: 300 }

const awkward = fc.constantFrom(" ", " ".repeat(90), "\n", "\r", "\t", "#", ":", "<", "-", "dn: ", "\\", "é", "😀", "a")
const text = fc.oneof(fc.string({ unit: awkward }), fc.string({ unit: "binary" }), fc.string({ maxLength: 200 }))
const value = fc.oneof(text, fc.uint8Array({ maxLength: 200 }))
const values = (minLength: number) => fc.array(value, { minLength, maxLength: 3 })
const name = fc.constantFrom("cn", "cn;lang-fr", "2.5.4.4", "control", "changetype", "add", "version", "ref", "result")
const rdn = text.map((text) => Dn.child("", "cn", text))
const dn = fc.array(rdn, { maxLength: 2 }).map((rdns) => rdns.join(","))
const controls = fc.array(
  fc.record({
    oid: fc.constant("1.2.3"),
    critical: fc.boolean(),
    value: fc.option(value.map(Buffer.from), { nil: undefined })
  }),
  { maxLength: 2 }
)
const entry = fc.tuple(dn, fc.dictionary(name, values(1))).map(([dn, rest]) => Entry.make(dn, { ...rest, o: "x" }))
const modification = fc.oneof(
  fc.record({ operation: fc.constant("add" as const), attribute: name, values: values(1) }),
  fc.record({ operation: fc.constantFrom("delete" as const, "replace" as const), attribute: name, values: values(0) })
)
const renaming = fc.record({ controls, deleteOldRdn: fc.boolean(), newParent: fc.option(dn, { nil: undefined }) })
const records = fc.array(
  fc.oneof(
    entry,
    fc.tuple(entry, fc.record({ controls })).map((args) => Change.add(...args)),
    fc.tuple(dn, fc.record({ controls })).map((args) => Change.delete(...args)),
    fc
      .tuple(dn, fc.array(modification, { maxLength: 3 }), fc.record({ controls }))
      .map((args) => Change.modify(...args)),
    fc.tuple(dn, rdn, renaming).map((args) => Change.modifyDn(...args))
  ),
  { maxLength: 4 }
)
const options = fc.record({
  wrap: fc.integer({ min: 35, max: 90 }),
  sort: fc.boolean(),
  lowercase: fc.boolean(),
  version: fc.boolean(),
  dn: fc.constantFrom("asIs" as const, "canonical" as const, "base64" as const)
})

it("any records survive writing and reading, with any options", () => {
  fc.assert(
    fc.property(records, options, (records, options) => {
      const text = Ldif.format(records, options)
      expect(text).toMatch(/^[ -~\n]*$/)
      expect(read(text).map((record, index) => Equal.equals(record, records[index]))).toEqual(records.map(() => true))
    }),
    seeded
  )
})

const damage = fc.array(fc.tuple(fc.nat(), fc.nat(4), fc.oneof(awkward, fc.uint8Array({ maxLength: 3 }))), {
  maxLength: 5
})

const damaged = fc
  .tuple(records, fc.constantFrom("utf8" as const, "utf16le" as const), fc.constantFrom("\n", "\r\n"), damage)
  .map(([records, encoding, lineEnd, damage]) =>
    damage.reduce(
      (bytes, [place, removed, added]) => {
        const at = place % (bytes.length + 1)
        return Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + removed)])
      },
      Buffer.from(Ldif.format(records).replaceAll("\n", lineEnd), encoding)
    )
  )

it("damaged input gives an InvalidLdif, or records that can be written again", () => {
  fc.assert(
    fc.property(damaged, (bytes) => {
      const result = Ldif.parse(bytes)
      if (Either.isLeft(result)) expect(result.left).toBeInstanceOf(InvalidLdif)
      else expect(read(Ldif.format(result.right))).toHaveLength(result.right.length)
    }),
    { ...seeded, numRuns: 1000 }
  )
})

it("chunk boundaries change neither records nor errors", () =>
  fc.assert(
    fc.asyncProperty(damaged, fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 }), async (bytes, sizes) => {
      const whole: Array<string> = []
      const chunked: Array<string> = []
      const stream = Ldif.decode(inChunks(bytes, sizes), { onInvalid: ({ message }) => chunked.push(message) })
      const records = read(bytes, { onInvalid: ({ message }) => whole.push(message) })
      expectRecords(await Effect.runPromise(collect(stream)), records)
      expect(chunked).toEqual(whole)
    }),
    seeded
  ))
