// A server as ldapjs's guide teaches people to write one. Run as a program, it has no `error` listener.
import { createRequire } from "node:module"
import { fileURLToPath } from "node:url"

const ldapjs = createRequire(import.meta.url)("ldapjs")

const base = "dc=example,dc=com"

const people = ["ann", "bob", "service"].map((uid) => ({
  dn: `uid=${uid},ou=People,${base}`,
  attributes: { objectclass: ["inetOrgPerson"], uid: [uid], cn: [uid], sn: ["Lind"] }
}))

/** Each person's password is their uid and "pw". `report` hears of each request, as "bind DN" or "search FILTER". */
export const createLdapjsServer = (report: (request: string) => void) => {
  const server = ldapjs.createServer()
  server.bind(base, (request, response, next) => {
    report(`bind ${request.dn}`)
    const person = people.find(({ dn }) => dn === String(request.dn))
    if (request.credentials !== `${person?.attributes.uid}pw`) return next(new ldapjs.InvalidCredentialsError())
    response.end()
    return next()
  })
  server.search(base, (request, response, next) => {
    report(`search ${request.filter}`)
    for (const person of people) {
      if (person.dn.endsWith(String(request.dn)) && request.filter.matches(person.attributes, false)) {
        response.send(structuredClone(person))
      }
    }
    response.end()
    return next()
  })
  return server
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  createLdapjsServer(console.log).listen(Number(process.argv[2]), process.argv[3], () => console.log("listening"))
}
