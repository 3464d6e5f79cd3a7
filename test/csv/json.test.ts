import { expect, it } from "@effect/vitest"
import { Either } from "effect"
import { Entry } from "effect-ldap"
import { awkwardEntries, exactly } from "./support.js"

const dn = "uid=ann,dc=x"
const ann = Entry.make(dn, { cn: "Ann", jpegPhoto: Buffer.of(255, 216), userPassword: "hunter2" })
const refusal = (value: unknown) => Either.getOrThrow(Either.flip(Entry.fromObject(value)))

it("gives plain JSON with the edits applied, and no secret unless asked", () => {
  expect([Entry.add(ann, "cn", "Annie")].map(Entry.toObject)).toStrictEqual([
    { dn, attributes: { cn: ["Ann", "Annie"], jpegPhoto: [{ base64: "/9g=" }] } }
  ])
  expect(Entry.toObject(ann, { secrets: true }).attributes.userPassword).toEqual(["hunter2"])
  expect(Entry.toObject(ann, { secrets: "no" } as never).attributes).not.toHaveProperty("userPassword")
})

it("loses no byte, and writes no NUL", () => {
  const entries = awkwardEntries(1000)
  const json = JSON.stringify(entries.map((entry) => Entry.toObject(entry, { secrets: true })))
  expect(json).not.toMatch(/(?<!\\)\\u0000/)
  const back = JSON.parse(json).map((value: unknown) => Either.getOrThrow(Entry.fromObject(value)))
  expect(exactly(back)).toEqual(exactly(entries))
})

it("takes lone values, whole numbers and booleans, and an empty array as a removal", () => {
  const entry = Either.getOrThrow(
    Entry.fromObject({ dn, attributes: { cn: "A", CN: ["B"], uidNumber: 7, x: true, l: [] } })
  )
  expect(Entry.toObject(entry).attributes).toEqual({ cn: ["A", "B"], uidNumber: ["7"], x: ["TRUE"] })
  expect(Entry.modifications(entry)).toContainEqual({ operation: "replace", attribute: "l", values: [] })
})

it("refuses what an entry prints as, also after it has been through toObject", () => {
  const printed = JSON.parse(JSON.stringify(ann))
  expect(refusal(printed)).toMatchObject({ _tag: "InvalidEntry", attribute: "jpegPhoto" })
  expect(refusal(Entry.toObject(Entry.make(dn, printed.attributes)))).toMatchObject({ attribute: "jpegPhoto" })
  delete printed.attributes.jpegPhoto
  expect(refusal(printed)).toMatchObject({ _tag: "InvalidEntry", attribute: "userPassword" })
})

it.each([
  null,
  "{}",
  { dn },
  { dn, attributes: [] },
  { dn, attributes: { "a b": ["x"] } },
  JSON.parse(`{"dn":"${dn}","attributes":{"__proto__":["x"]}}`),
  ...[null, [["x"]], 2 ** 53, { base64: "not base64" }, { base64: "QQ==", hex: "41" }, "\ud800"].map((cn) => ({
    dn,
    attributes: { cn }
  }))
])("refuses %j", (value) => expect(refusal(value)._tag).toBe("InvalidEntry"))

it("refuses a malformed DN", () => expect(refusal({ dn: "Ann", attributes: {} })._tag).toBe("InvalidDn"))
