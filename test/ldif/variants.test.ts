import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Change, Entry, Ldif } from "effect-ldap"
import { collect, expectRecords, inChunks, read, refusal } from "./support.js"

const clean = `version: 1

# Zoë
dn: cn=Zoë,o=x
cn: Zoë
description: costs 5 € and is
  folded
jpegPhoto:: /9j/

dn: cn=Zoë,o=x
changetype: modify
replace: sn
sn: Test
-

dn: cn=Zoë,o=x
changetype: modrdn
newrdn: cn=Zoe
deleteoldrdn: 1
`

const records = [
  Entry.make("cn=Zoë,o=x", { cn: "Zoë", description: "costs 5 € and is folded", jpegPhoto: Buffer.of(255, 216, 255) }),
  Change.modify("cn=Zoë,o=x", [{ operation: "replace", attribute: "sn", values: "Test" }]),
  Change.modifyDn("cn=Zoë,o=x", "cn=Zoe")
]

const utf16 = (text: string) => Buffer.from(text, "utf16le")
const crlf = clean.replaceAll("\n", "\r\n")
const codePage1252 = Buffer.from(crlf.replace("€", "\x80"), "latin1")

const variants: Record<string, string | Uint8Array> = {
  "a clean file": clean,
  CRLF: crlf,
  "CRLF converted twice": clean.replaceAll("\n", "\r\r\n"),
  "a byte-order mark": `\ufeff${clean}`,
  "joined files, each with its mark and version": clean.replaceAll("\n\ndn", "\n\n\ufeffversion: 1\ndn"),
  "UTF-16LE": utf16(`\ufeff${crlf}`),
  "UTF-16BE": utf16(`\ufeff${crlf}`).swap16(),
  "UTF-16LE with no mark": utf16(clean),
  "UTF-16BE with no mark": utf16(clean).swap16(),
  "keywords in capitals": clean.replace(/^(version|dn|changetype: \w+|replace|newrdn|deleteoldrdn)/gm, (word) =>
    word.toUpperCase()
  ),
  "extra empty lines": `\n\n${clean.replaceAll("\n\n", "\n\n\n\n")}\n\n`,
  "empty lines of blanks": ` \n${clean.replaceAll("\n\n", "\n  \n")}   `,
  "empty lines of blanks and tabs, with CRLF": crlf.replaceAll("\r\n\r\n", "\r\n \t\r\n\t\r\n"),
  "blanks before an empty line": clean.replaceAll("\n\n", "\n   \n\n"),
  "no final newline": clean.trimEnd(),
  "trailing blanks after keywords and base64": clean.replace(/^(?!cn|sn|desc| ).+/gm, "$& \t "),
  "no blank after the colons": clean.replaceAll(": ", ":"),
  "a blank before the colons": clean.replace(/^(\w+):/gm, "$1 :"),
  "the comments of Apache Directory Studio": clean.replaceAll(
    "\n\ndn",
    "\n\n#!RESULT OK\n#!CONNECTION ldap://localhost:389\n#!DATE 2024-01-01T10:00:00.000\ndn"
  ),
  "the reports of ldapsearch between lines of blanks": `${clean} \n# search reference\nref: ldap://x/\n \nsearch: 2\nresult: 0 Success\n`
}

describe("files as people have them", () => {
  it.effect.each(Object.keys(variants))("reads %s, whole and byte by byte", (name) =>
    Effect.gen(function* () {
      expectRecords(read(variants[name]), records)
      expectRecords(yield* collect(Ldif.decode(inChunks(Buffer.from(variants[name]), [1]))), records)
    })
  )

  it.effect("reads a fold inside a surrogate pair of UTF-16", () =>
    Effect.gen(function* () {
      const bytes = utf16("dn: o=x\r\na: \ud83d\r\n \ude00!\r\n")
      expectRecords(yield* collect(Ldif.decode(inChunks(bytes, [1]))), [Entry.make("o=x", { a: "😀!" })])
    })
  )

  it("reads code page 1252 when told, and else names the option", () => {
    expectRecords(read(codePage1252, { encoding: "windows-1252" }), records)
    expect(refusal(codePage1252)).toMatchObject({ line: 4, reason: expect.stringMatching(/not UTF-8.*`encoding`/) })
  })

  it.effect("reads a code page whose characters are split between chunks", () =>
    Effect.gen(function* () {
      const bytes = inChunks(Buffer.from("dn: o=x\na: \x93\xfa\x96\x7b", "latin1"), [1])
      expectRecords(yield* collect(Ldif.decode(bytes, { encoding: "shift_jis" })), [Entry.make("o=x", { a: "日本" })])
    })
  )

  it("lets a byte-order mark, or text that is already decoded, win over the option", () => {
    expectRecords(read(Buffer.from(`\ufeff${clean}`), { encoding: "windows-1252" }), records)
    expectRecords(read(clean, { encoding: "windows-1252" }), records)
  })

  it.each([
    ["half a surrogate pair in text", "dn: o=x\na: \ud83d\n", undefined],
    ["half a surrogate pair in UTF-16", utf16("dn: o=x\na: \ude00\n"), undefined],
    ["UTF-16 that is cut in a character", utf16("dn: o=x\na: bc").subarray(0, -1), undefined],
    ["a byte that the code page lacks", Buffer.from("dn: o=x\na: \x93", "latin1"), "shift_jis"]
  ])("refuses %s", (_, input, encoding) => {
    expect(refusal(input, { encoding })).toMatchObject({
      line: 2,
      reason: expect.stringMatching(/^it is not \S+ text/)
    })
  })
})
