// Builds a static address book from the people under LDAP_BASE: an index, and a page for each letter of the surnames.
//
//   npx tsx examples/contact-pages.ts public/contacts
import { FileSystem } from "@effect/platform"
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Entry, Ldap, LdapExpress } from "effect-ldap"

const [folder] = process.argv.slice(2)

if (folder === undefined) {
  console.error("Usage: contact-pages.ts FOLDER")
  process.exit(2)
}

const columns = { cn: "Name", title: "Title", mail: "Mail", telephoneNumber: "Phone" }
const sections = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ", "Other"]

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (found) => `&#${found.charCodeAt(0)};`)

/** Accents are dropped, so Élan is under E. */
const sectionOf = (person: Entry.Entry): string => {
  const [surname = ""] = Entry.values(person, "sn")
  const initial = surname.trim().normalize("NFD").charAt(0).toUpperCase()
  return sections.includes(initial) ? initial : "Other"
}

const row = (person: Entry.Entry): string => {
  const cells = Object.keys(columns).map(
    (name) => `<td>${Entry.values(person, name).map(escapeHtml).join("<br>")}</td>`
  )
  return `<tr>${cells.join("")}</tr>`
}

const table = (people: ReadonlyArray<Entry.Entry>): string => {
  const headings = Object.values(columns).map((heading) => `<th>${heading}</th>`)
  return ["<table>", `<tr>${headings.join("")}</tr>`, ...people.map(row), "</table>"].join("\n")
}

const page = (title: string, body: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>${title}</title>
<nav>${sections.map((section) => `<a href="${section}.html">${section}</a>`).join(" ")}</nav>
<h1>${title}</h1>
${body}
</html>
`

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  const files = yield* FileSystem.FileSystem
  // The search comes first, so that if it fails the pages of the last run stay.
  const people = yield* ldap.search({
    filter: "(&(objectClass=person)(sn=*))",
    attributes: Object.keys(columns),
    sortBy: ["sn", "cn"]
  })
  yield* files.makeDirectory(folder, { recursive: true })
  // Empty pages are written too, so that nobody who has left stays on an old one.
  for (const section of sections) {
    const listed = people.filter((person) => sectionOf(person) === section)
    const body = listed.length > 0 ? table(listed) : "<p>Nobody is listed here.</p>"
    yield* files.writeFileString(`${folder}/${section}.html`, page(`Contacts: ${section}`, body))
  }
  yield* files.writeFileString(`${folder}/index.html`, page("Contacts", `<p>${people.length} people, by surname.</p>`))
  yield* Console.log(`${people.length} people written to ${folder}`)
})

program.pipe(Effect.provide([Ldap.layerEnv, NodeFileSystem.layer]), NodeRuntime.runMain)
