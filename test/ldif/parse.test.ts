import { describe, expect, it } from "@effect/vitest"
import { Change, Entry, Ldif } from "effect-ldap"
import { expectRecords, read } from "./support.js"

const dn = "cn=Zoë,dc=example"
const record = (body: string) => read(`dn: ${dn}\n${body}`)

describe("entries", () => {
  it("gathers an attribute's values across spellings and other lines", () => {
    expectRecords(record("CN: a\nsn: b\ncn: c\ncn;x;y: d\ncn;y;x: e\n2.5.4.12: f"), [
      Entry.make(dn, { CN: ["a", "c"], sn: "b", "cn;x;y": ["d", "e"], "2.5.4.12": "f" })
    ])
  })

  it("keeps empty values, trailing blanks, colons and raw UTF-8", () => {
    expectRecords(record("a:\nb: \nc::\nd:    x  \ne: :y\nf: <z\ng:#h\ni: 日本 \ufffd\n"), [
      Entry.make(dn, { a: "", b: "", c: "", d: "x  ", e: ":y", f: "<z", g: "#h", i: "日本 \ufffd" })
    ])
  })

  it("reads base64 as text where it is UTF-8, and else as bytes", () => {
    const [entry] = record("a:: w6k=\nb:: //6A\nc:: 77u/QQ==") as [Entry.Entry]
    expect(entry.attributes.map(({ values }) => values)).toEqual([["é"], [Buffer.of(255, 254, 128)], ["\ufeffA"]])
  })

  it("reads an empty DN in capitals, and an entry with no attributes", () => {
    expectRecords(read("DN:\nvendorName: x\n\ndn:: Y249YQ=="), [
      Entry.make("", { vendorName: "x" }),
      Entry.make("cn=a")
    ])
  })

  it("drops blanks after a DN, unless they are escaped", () => {
    expect(read("dn: cn=a  \n\ndn: cn=a\\  \n\ndn: cn=a\\\\ \n").map(({ dn }) => dn)).toEqual([
      "cn=a",
      "cn=a\\ ",
      "cn=a\\\\"
    ])
  })

  it("takes keywords for attributes where no change can start", () => {
    expectRecords(record("control: 1.2.3\ncontrol: remote\ncn: a\nchangeType: modify\nversion: 3\nref: ldap://x"), [
      Entry.make(dn, { control: ["1.2.3", "remote"], cn: "a", changeType: "modify", version: 3, ref: "ldap://x" })
    ])
  })

  it("unfolds names, comments and the middle of a character", () => {
    const bytes = Buffer.from(
      "# one\n two: \xff\ndn: cn=Zo\xc3\n \xab,dc=example\nc\n n:\n : w6\n k=\n#\n sn: no\n",
      "latin1"
    )
    expectRecords(read(bytes), [Entry.make(dn, { cn: "é" })])
  })

  it("takes a line of blanks for a continuation while the record goes on", () => {
    expectRecords(record("a: x\n  \n y\nb: z\n \nref: 1\n  \n"), [Entry.make(dn, { a: "x y", b: "z", ref: 1 })])
  })

  it("keeps apart the attributes of records with very many names", () => {
    const entries = [0, 1, 2].map((n) =>
      Entry.make(dn, Object.fromEntries(Array.from({ length: 6000 }, (_, i) => [`a${n * 3000 + i}`, ["x", "y"]])))
    )
    expectRecords(read(Ldif.format(entries)), entries)
  })

  it.each(["", "\n\n", "# nothing", "version: 1\n", "\ufeff"])("finds no records in %j", (text) => {
    expect(read(text)).toEqual([])
  })
})

describe("changes", () => {
  it("reads every kind of modification, and a modify without its last dash", () => {
    const body = "add: a\nA: 1\na: 2\n-\ndelete: b\n-\nreplace: c\n-\nreplace: d\nd:\n-\nincrement: e\ne: -1 "
    expectRecords(record(`changetype: modify\n${body}`), [
      Change.modify(dn, [
        { operation: "add", attribute: "a", values: [1, 2] },
        { operation: "delete", attribute: "b" },
        { operation: "replace", attribute: "c" },
        { operation: "replace", attribute: "d", values: "" },
        { operation: "increment", attribute: "e", values: -1 }
      ])
    ])
  })

  it.each([
    ["modify", Change.modify(dn, [])],
    ["delete", Change.delete(dn)],
    ["add\ncontrol: x\nchangetype: y", Change.add(Entry.make(dn, { control: "x", changetype: "y" }))],
    ["ntdsSchemaAdd\ncn: a", Change.add(Entry.make(dn, { cn: "a" }))],
    ["ntdsSchemaModify\ndelete: a\n-", Change.modify(dn, [{ operation: "delete", attribute: "a" }])],
    ["ntdsSchemaDelete", Change.delete(dn)],
    ["modrdn\nnewrdn: cn=b\ndeleteoldrdn: 0", Change.modifyDn(dn, "cn=b", { deleteOldRdn: false })],
    ["moddn\nnewrdn:: Y249w6k=\ndeleteoldrdn: 1\nnewsuperior: o=x", Change.modifyDn(dn, "cn=é", { newParent: "o=x" })],
    ["moddn\nnewrdn: cn=b\ndeleteoldrdn: 1\nnewsuperior:", Change.modifyDn(dn, "cn=b", { newParent: "" })]
  ])("reads changetype %j", (body, change) => {
    expectRecords(record(`changetype: ${body}`), [change])
  })

  it("reads controls in each form", () => {
    const lines = ["1.1", "1.2 TRUE ", "1.3 false: a b ", "1.4:: /w==", "1.5 true:"].map((spec) => `control: ${spec}\n`)
    const controls = [
      { oid: "1.1", critical: false, value: undefined },
      { oid: "1.2", critical: true, value: undefined },
      { oid: "1.3", critical: false, value: Buffer.from("a b ") },
      { oid: "1.4", critical: false, value: Buffer.of(255) },
      { oid: "1.5", critical: true, value: Buffer.of() }
    ]
    expectRecords(record(`${lines.join("")}changetype: delete`), [Change.delete(dn, { controls })])
  })

  it("keeps both halves of a large group as ldifde writes it", () => {
    const text = "\r\ndn: CN=G,DC=x\r\nchangetype: add\r\nmember: \r\n CN=A,DC=x\r\n\r\n"
    const rest = "dn: CN=G,DC=x\r\nchangetype: modify\r\nadd: member\r\nmember:: \r\n Q049QixEQz14\r\n-\r\n\r\n"
    expectRecords(read(text + rest), [
      Change.add(Entry.make("CN=G,DC=x", { member: "CN=A,DC=x" })),
      Change.modify("CN=G,DC=x", [{ operation: "add", attribute: "member", values: "CN=B,DC=x" }])
    ])
  })
})
