import { describe, expect, it } from "@effect/vitest"
import { Effect, Equal, Stream } from "effect"
import { Change, Entry, Ldif } from "effect-ldap"
import { collect, expectRecords, read, refusal } from "./support.js"

const dn = "o=x"
const entry = (attributes: Parameters<typeof Entry.make>[1]) => Entry.make(dn, attributes)

describe("format", () => {
  it("writes each kind of record", () => {
    const controls = [{ oid: "1.2.3", critical: true, value: Buffer.of(255) }]
    const text = Ldif.format([
      entry({ a: ["1", ""] }),
      Change.add(entry({ a: 1 })),
      Change.modify(dn, []),
      Change.delete(dn, { controls }),
      Change.modifyDn(dn, "o=y", { deleteOldRdn: false, newParent: "" })
    ])
    expect(text.split("\n\n")).toEqual([
      "dn: o=x\na: 1\na:",
      "dn: o=x\nchangetype: add\na: 1",
      "dn: o=x\nchangetype: modify",
      "dn: o=x\ncontrol: 1.2.3 true:: /w==\nchangetype: delete",
      "dn: o=x\nchangetype: modrdn\nnewrdn: o=y\ndeleteoldrdn: 0\nnewsuperior:",
      ""
    ])
  })

  it("writes an entry's edits as a change", () => {
    const edited = entry({}).pipe(Entry.add("a", 1), Entry.replace("b", []), Entry.replace("c", ""))
    expect(Ldif.format([Change.modify(dn, Entry.modifications(edited))])).toBe(
      "dn: o=x\nchangetype: modify\nadd: a\na: 1\n-\nreplace: b\n-\nreplace: c\nc:\n-\n\n"
    )
  })

  it.each([" a", "a ", " ", ":a", "<a", "a\n", "a\rb", "\ta", "a\0", "é", "a\x7f"])("puts %j in base64", (value) => {
    expect(Ldif.format([entry({ a: value })])).toBe(`dn: o=x\na:: ${Buffer.from(value).toString("base64")}\n\n`)
  })

  it("keeps a line feed in a DN from starting a line", () => {
    const hostile = "o=x\nchangetype: delete\n"
    const records = [Entry.make(hostile), Change.modifyDn(hostile, hostile, { newParent: hostile })]
    expect(Ldif.format(records)).not.toContain("changetype: delete")
    expectRecords(read(Ldif.format(records)), records)
  })

  it.each([{}, { sort: true }])("lets no attribute turn an entry into a change, with %j", (options) => {
    const hostile = entry({ control: "1.2.840.113556.1.4.805", changeType: "delete", o: "x" })
    const text = Ldif.format([hostile], options)
    expect(text).toMatch(/^dn: o=x\no: x\n/)
    expect(Equal.equals(read(text)[0], hostile)).toBe(true)
  })

  it.each([
    [undefined, [7, 78, 26]],
    [41, [7, 41, 41, 23]],
    [40, [7, 103]],
    [0, [7, 103]]
  ])("folds at wrap %s", (wrap, lengths) => {
    const lines = Ldif.format([entry({ a: "x".repeat(100) })], { wrap }).trim()
    expect(lines.split("\n").map(({ length }) => length)).toEqual(lengths)
  })

  it("writes the version, and names sorted and in lower case", () => {
    const text = Ldif.format([entry({ SN: "B", cn: "A", objectClass: "C" })], {
      version: true,
      sort: true,
      lowercase: true
    })
    expect(text).toBe("version: 1\n\ndn: o=x\nobjectclass: C\ncn: A\nsn: B\n\n")
  })

  it.each([
    ["asIs", "CN=a, o=x", "dn: CN=a, o=x"],
    ["asIs", "o=é", "dn:: bz3DqQ=="],
    ["base64", "o=x", "dn:: bz14"],
    ["canonical", 'cn="Zoë, A"; o=x\\ ', "dn: cn=Zo\\C3\\AB\\, A,o=x\\20"],
    ["canonical", "<GUID=ab>", "dn:: PEdVSUQ9YWI+"]
  ] as const)("writes a DN %s: %s", (style, name, line) => {
    expect(Ldif.format([Entry.make(name)], { dn: style })).toBe(`${line}\n\n`)
  })
})

describe("a record that cannot be written", () => {
  const unwritable: Array<[string, Ldif.Record, string]> = [
    ["a name with a line feed", entry({ "a: b\n\ndn: o=y\nchangetype": "delete" }), "InvalidEntry"],
    ["a name that starts a comment", entry({ "#a": "b" }), "InvalidEntry"],
    ["an attribute named dn", entry({ a: "b", DN: "o=y" }), "InvalidEntry"],
    ["a modification of dn", Change.modify(dn, [{ operation: "delete", attribute: "dn" }]), "InvalidEntry"],
    ["nothing but a changetype", entry({ changetype: "delete" }), "InvalidEntry"],
    ["half a surrogate pair", entry({ a: "\ud800" }), "InvalidEntry"],
    ["a value that is none", entry({ a: NaN }), "InvalidEntry"],
    ["an add of no values", Change.modify(dn, [{ operation: "add", attribute: "a" }]), "InvalidEntry"],
    ["something that is no record", null as never, "InvalidEntry"],
    ["a DN too long to read back", Entry.make(`o=${"x".repeat(70_000)}`), "InvalidEntry"],
    ["a malformed DN", Entry.make("x\n"), "InvalidDn"],
    [
      "a malformed OID",
      Change.delete(dn, { controls: [{ oid: "1\n", critical: true, value: undefined }] }),
      "InvalidConfig"
    ]
  ]

  it.effect.each(unwritable)("fails encode, and leaves format's text unreadable: %s", ([, record, tag]) =>
    Effect.gen(function* () {
      const records = [Entry.make("o=before"), record, Entry.make("o=after")]
      const [written, failure] = yield* collect(Stream.either(Ldif.encode(records)))
      expect(written).toMatchObject({ right: Buffer.from("dn: o=before\n\n") })
      expect(failure).toMatchObject({ left: { _tag: tag } })

      const text = Ldif.format(records)
      expect(refusal(text).text).toContain("could not be written")
      expect(text).toContain("\n# Could not ")
      expectRecords(read(text, { onInvalid: () => {} }), [records[0], records[2]])
    })
  )
})

it.effect("encode takes from an endless generator only what is asked for", () =>
  Effect.gen(function* () {
    function* endless() {
      for (let n = 0; ; n++) yield Entry.make(`o=${n}`)
    }
    const records = yield* collect(Stream.take(Ldif.decode(Ldif.encode(endless())), 20_000))
    expect(records.at(-1)?.dn).toBe("o=19999")
  })
)
