import { Dn, Entry } from "effect-ldap"

const pieces = [...`=+-@＝'"",;;\t\r\n  \0\x1b\x85\u00a0\ufeff\ufffd\\[]{}aë😀`, "base64:/9g=", '["a"]', "007", "dn"]

/** Seeded entries whose DNs and values are made of all that CSV, JSON and spreadsheets treat specially. */
export const awkwardEntries = (count: number): Array<Entry.Entry> => {
  let seed = 1
  const below = (limit: number) => (seed = (seed * 48271) % 2147483647) % limit
  const text = () => Array.from({ length: below(5) }, () => pieces[below(pieces.length)]).join("")
  // As bytes, which is how a caller says that text like printed bytes is meant.
  const value = () => (below(8) === 0 ? Buffer.of(below(256), below(256)) : Buffer.from(text()))
  const values = () => [
    ...new Map(
      Array.from({ length: [0, 1, 1, 1, 3][below(5)] }, value).map((bytes) => [bytes.toString("hex"), bytes])
    ).values()
  ]
  return Array.from({ length: count }, (_, n) =>
    Entry.make(n === 9 ? "" : Dn.child("dc=x", "cn", `${text()}${n}`), {
      cn: values(),
      "cn;lang-fr": values(),
      audio: values(),
      userPassword: values()
    })
  )
}

/** DNs as they are spelled, and every value's bytes in order. */
export const exactly = (entries: Iterable<Entry.Entry>) =>
  [...entries].map((entry) => [
    entry.dn,
    Object.fromEntries(
      Entry.names(entry).map((name) => [
        name.toLowerCase(),
        Entry.bytes(entry, name).map((bytes) => Buffer.from(bytes).toString("hex"))
      ])
    )
  ])
