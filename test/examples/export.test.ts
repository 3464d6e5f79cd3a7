import { expect, it } from "@effect/vitest"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"

const slapd = sharedSlapd({ sizeLimit: 1 })

it("exports entries that ldapadd restores, and keeps the file when a later search is cut short", async () => {
  const path = join(slapd.dir, "people.ldif")
  const filter = "(objectClass=person)"
  const before = await slapd.ldapsearch({ filter })
  const { stdout } = await runExample("export", [path, filter], envFor(slapd))
  expect(stdout).toBe(`2 entries written to ${path}\n`)

  const exported = readFileSync(path, "utf8")
  await slapd.ldapmodify(before.map(({ dn }) => `dn: ${dn}\nchangetype: delete\n\n`).join(""))
  await slapd.ldapmodify(exported)
  expect(await slapd.ldapsearch({ filter })).toEqual(before)

  const asAlice = { ...envFor(slapd), LDAP_BIND_DN: before[0].dn, LDAP_PASSWORD: "alicepw" }
  const cutShort = await runExample("export", [path], asAlice)
  expect(cutShort).toMatchObject({ code: 1, stdout: expect.stringContaining("SizeLimitExceeded") })
  expect(readFileSync(path, "utf8")).toBe(exported)
})
