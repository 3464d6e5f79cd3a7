import { afterAll, expect, it } from "@effect/vitest"
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { line } from "../contract/site.js"
import { sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"

const slapd = sharedSlapd()
const folder = mkdtempSync(join(tmpdir(), "contact-pages-"))
afterAll(() => rmSync(folder, { recursive: true }))

const person = (uid: string, cn: string, sn: string) =>
  `dn: uid=${uid},ou=people,${slapd.base}\nobjectClass: inetOrgPerson\n${line("cn", cn)}\n${line("sn", sn)}\n\n`

const page = (name: string) => readFileSync(join(folder, `${name}.html`), "utf8")
const namesOn = (name: string) => [...page(name).matchAll(/<tr><td>(.*?)<\/td>/g)].map((match) => match[1])

it("writes sorted and escaped pages, and keeps them when a later search fails", { timeout: 180_000 }, async () => {
  await slapd.ldapmodify(
    person("e", "Zoë Ábel", "Ábel") + person("m", `<b>"M" & M</b>`, "Markup") + person("w", "王伟", "王")
  )
  expect(await runExample("contact-pages", [folder], envFor(slapd))).toMatchObject({ code: 0 })
  expect(readdirSync(folder)).toHaveLength(28)
  expect(["A", "M", "Other", "Z"].map(namesOn)).toEqual([
    ["Zoë Ábel", "Alice Archer"],
    ["&#60;b&#62;&#34;M&#34; &#38; M&#60;/b&#62;"],
    ["王伟"],
    []
  ])
  expect(page("B")).toContain("<td>bob@example.com</td>")

  const failed = await runExample("contact-pages", [folder], { ...envFor(slapd), LDAP_BASE: `ou=gone,${slapd.base}` })
  expect(failed.code).toBe(1)
  expect(page("index")).toContain("5 people")
})
