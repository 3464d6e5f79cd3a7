import { describe, expect, it } from "@effect/vitest"
import { Either, FastCheck, Schema } from "effect"
import { ActiveDirectory, Entry, Filter } from "effect-ldap"

const { AccountControl, FileTime, GroupType, Guid, PasswordTime, Sid } = ActiveDirectory

const hex = (text: string) => Buffer.from(text, "hex")
const check = <A>(arbitrary: FastCheck.Arbitrary<A>, test: (value: A) => void) =>
  FastCheck.assert(
    FastCheck.property(arbitrary, (value) => void test(value)),
    { seed: 1 }
  )

const pairs = (codec: Schema.Schema<any, any>, ...cases: Array<[encoded: unknown, value: unknown]>) =>
  it.each(cases)("reads and writes %o", (encoded, value) => {
    expect(Schema.decodeSync(codec)(encoded)).toEqual(value)
    expect(Schema.encodeSync(codec)(value)).toEqual(encoded)
  })

const refuses = (codec: Schema.Schema<any, any>, encoded: Array<unknown>, values: Array<unknown>) =>
  it("refuses what is malformed", () => {
    expect(encoded.filter((bad) => Either.isRight(Schema.decodeEither(codec)(bad)))).toEqual([])
    expect(values.filter((bad) => Either.isRight(Schema.encodeEither(codec)(bad)))).toEqual([])
  })

describe("Guid", () => {
  pairs(Guid, [hex("33221100554477668899aabbccddeeff"), "00112233-4455-6677-8899-aabbccddeeff"])
  refuses(Guid, [hex("00"), Buffer.alloc(17)], ["", "00112233445566778899aabbccddeeff", "*"])

  it("filters by exact bytes, also those that look like an escape or are no text", () => {
    const filter = Either.getOrThrow(ActiveDirectory.hasGuid("{FF42415C-80FE-292A-0028-000000000001}"))
    const entry = Entry.make("cn=a", { objectGUID: hex("5c4142fffe802a290028000000000001") })
    expect(Filter.matches(Either.getOrThrow(Filter.parse(Filter.format(filter))), entry)).toBe(true)
  })

  it("round-trips any 16 bytes", () =>
    check(FastCheck.uint8Array({ minLength: 16, maxLength: 16 }), (bytes) =>
      expect(Schema.encodeSync(Guid)(Schema.decodeSync(Guid)(bytes))).toEqual(Buffer.from(bytes))
    ))
})

describe("Sid", () => {
  pairs(
    Sid,
    [hex("01020000000000052000000020020000"), "S-1-5-32-544"],
    [hex("0101000000000005ffffffff"), "S-1-5-4294967295"],
    [hex("0101ab000000000101000000"), "S-1-0xAB0000000001-1"]
  )
  refuses(
    Sid,
    [hex(""), hex("01"), hex("0102000000000005"), hex("0200000000000005")],
    ["", "S-1", "S-2-5-1", "S-1-5-", "S-1-5-4294967296", "S-1-281474976710656-1", `S-1-5${"-1".repeat(16)}`]
  )
})

describe("FileTime", () => {
  pairs(
    FileTime,
    ["116444736000000000", new Date(0)],
    ["125911584000010000", new Date("2000-01-01T00:00:00.001Z")],
    ["0", "never"]
  )
  refuses(
    FileTime,
    ["", "-1", "1.5", "9223372036854775808"],
    [new Date(NaN), new Date("1601-01-01Z"), new Date(8e15), "soon"]
  )

  it("reads the largest value as never, and any other as a date", () => {
    expect(Schema.decodeSync(FileTime)("9223372036854775807")).toBe("never")
    expect(Schema.decodeSync(FileTime)("9223372036854775806")).toEqual(new Date("+030828-09-14T02:48:05.477Z"))
  })
})

describe("PasswordTime", () => {
  pairs(PasswordTime, ["0", "mustChange"], ["9223372036854775807", "never"], ["116444736000000000", new Date(0)])
})

describe("flags", () => {
  pairs(
    AccountControl,
    ["66050", ["disabled", "normalAccount", "passwordNeverExpires"]],
    ["16384", ["bit14"]],
    ["0", []]
  )
  pairs(GroupType, ["-2147483646", ["global", "security"]], ["8", ["universal"]])
  refuses(AccountControl, ["", "0x2", "4294967296"], [["disable"], ["bit32"], 2])

  it("loses no bit", () =>
    check(FastCheck.integer().map(String), (text) =>
      expect(Schema.encodeSync(AccountControl)(Schema.decodeSync(AccountControl)(text))).toBe(text)
    ))
})

describe("filters", () => {
  it("hasTime includes its start, and leaves out its end and both values of never", () => {
    const held = ["0", "116444735999999999", "116444736000000000", "9223372036854775807"]
    const matching = (span: { from?: Date; before?: Date }) => {
      const filter = Either.getOrThrow(ActiveDirectory.hasTime("accountExpires", span))
      return held.filter((accountExpires) => Filter.matches(filter, Entry.make("cn=a", { accountExpires })))
    }
    expect([matching({ before: new Date(0) }), matching({ from: new Date(0) })]).toEqual([[held[1]], [held[2]]])
  })

  it("bad input is an InvalidFilter", () => {
    const built: Array<Either.Either<unknown, { _tag: string }>> = [
      ActiveDirectory.hasGuid("*"),
      ActiveDirectory.hasSid(undefined as never),
      ActiveDirectory.hasTime("pwdLastSet", { before: new Date(NaN) })
    ]
    expect(built.map((filter) => Either.isLeft(filter) && filter.left._tag)).toEqual(Array(3).fill("InvalidFilter"))
  })
})
