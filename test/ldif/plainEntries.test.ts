import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted } from "effect"
import { type InvalidLdif, Ldif } from "effect-ldap"
import { collect, inChunks, plain } from "./support.js"

const often = <A>(usual: ReadonlyArray<A>, odd: ReadonlyArray<A>) =>
  fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd))

const ending = often(["\n"], ["\r\n", "\r\r\n", "\r", "\n ", "\r\n ", "\n  ", "\n \n", "\n\t\n", "\n# note\n", "\n\n"])
const name = often(
  ["c", "cn", "CN", "uid", "mail", "title", "member", "cn;lang-fr", "userPassword"],
  ["dn", "DN", "changetype", "control", "cn ", "-", "", "é", "c\n n", "version", "2.5.4.3", "search"]
)
const value = often(
  [": a", ":b", ":   c d ", ":", ": 0123456789abcdef", ":: w6k=", ": Zo\xc3\xab", ": a\tb", ": a\n b", ":: w6\n k="],
  [
    ": add",
    ":: /w==",
    ":: !",
    ":< file:///x",
    ": \xff",
    ": \xef\xbf\xbd",
    ": a\0",
    ": \xc3\n \xab",
    ":\n : YQ==",
    ":\n <x",
    ": \x0e\x7f",
    ""
  ]
)
const dn = often(
  ["dn: cn=a,dc=x", "DN:cn=b c,dc=x", "dn: cn=a,\n dc=x", "dn:: Y249YSxkYz14"],
  [
    "dn: cn=a,dc=x ",
    "dn: o=x",
    "dn:",
    "dn: cn=a\\,b,dc=x",
    "dn: a, b",
    "\xef\xbb\xbfdn: cn=a,dc=x",
    "dn:: /w==",
    "cn: a"
  ]
)
const record = fc
  .tuple(
    dn,
    ending,
    fc.array(fc.tuple(name, value, ending), { maxLength: 5 }),
    often(["\n", "\r\n"], ["", " \n", "\n\n"])
  )
  .map((parts) => parts.flat(2).join(""))

const described = ({ dn, line, message, record }: InvalidLdif) => [dn, line, message, record && Redacted.value(record)]

// A record that lies within one chunk takes a quicker way through the reader than one that does not.
it("reads the same records and errors from one chunk as from tiny ones", async () => {
  const file = fc.array(record, { maxLength: 6 }).map((records) => Buffer.from(records.join(""), "latin1"))
  const readIn = async (size: number, bytes: Buffer) => {
    const errors: Array<InvalidLdif> = []
    const records = Ldif.decode(inChunks(bytes, [size]), { onInvalid: (error) => void errors.push(error) })
    return [(await Effect.runPromise(collect(records))).map(plain), errors.map(described)]
  }
  const property = fc.asyncProperty(file, async (bytes) => {
    expect(await readIn(10_000, bytes)).toEqual(await readIn(3, bytes))
  })
  await fc.assert(property, { seed: 7, numRuns: 200 })
})
