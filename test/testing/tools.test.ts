import { expect, it } from "@effect/vitest"
import { once } from "node:events"
import { connect } from "node:net"
import { base, defaultSeed } from "../support/slapdConfig.js"
import { alice, bob, people, sharedDirectory } from "./support.js"

const server = sharedDirectory(async () => ({ ldif: defaultSeed }))

it("ldapmodify makes all four kinds of change, and ldapsearch pages through the result", async () => {
  await server.ldapmodify(`dn: ou=lab,${base}
objectClass: organizationalUnit

dn: cn=Zoë,ou=lab,${base}
objectClass: person
sn: Test

dn: cn=Gone,ou=lab,${base}
objectClass: person

dn: cn=Zoë,ou=lab,${base}
changetype: modify
add: jpegPhoto
jpegPhoto:: //6A

dn: cn=Gone,ou=lab,${base}
changetype: delete

dn: ou=lab,${base}
changetype: modrdn
newrdn: ou=moved
deleteoldrdn: 1
newsuperior: ou=groups,${base}
`)
  const [zoe] = await server.ldapsearch({ filter: "(cn=ZOË)" })
  expect(zoe.dn).toBe(`cn=Zoë,ou=moved,ou=groups,${base}`)
  expect(zoe.bytes.jpegphoto).toEqual([Buffer.from([0xff, 0xfe, 0x80])])
  const { stdout } = await server.tool("ldapsearch", ["-b", base, "-E", "!pr=2/noprompt", "1.1"])
  expect(stdout.match(/^dn:/gm)).toHaveLength(7)
  expect(stdout.match(/^pagedresults:/gm)).toHaveLength(4)
})

it.each<[string, Array<string>, number, string]>([
  ["ldapwhoami", ["-D", bob, "-w", "bobpw"], 0, `dn:${bob}`],
  ["ldapwhoami", ["-x"], 0, "anonymous"],
  ["ldapwhoami", ["-D", bob, "-w", "wrong"], 49, ""],
  ["ldapwhoami", ["-D", bob, "-w", ""], 53, ""],
  ["ldapcompare", [alice, "surname:ARCHER"], 6, "TRUE"],
  ["ldapsearch", ["-b", "", "-s", "base", "+"], 0, `namingContexts: ${base}`],
  ["ldapsearch", ["-b", people, "-z", "1"], 4, "numEntries: 1"],
  ["ldapsearch", ["-b", `cn=a,cn=b,${people}`], 32, `matchedDN: ${people}`],
  ["ldapsearch", ["-b", "nonsense"], 34, ""],
  ["ldapsearch", ["-b", base, "-P", "2"], 2, ""],
  ["ldapdelete", [people], 66, ""]
])("%s %j ends with %i", async (tool, args, code, printed) => {
  expect(await server.tool(tool, args)).toMatchObject({ code, stdout: expect.stringContaining(printed) })
})

it.each([
  ["another protocol", Buffer.from("GET / HTTP/1.1\r\n\r\n")],
  ["a search that is cut short", Buffer.from("300702010163020400", "hex")],
  ["no operation", Buffer.from("3003020101", "hex")]
])("%s gets a notice of disconnection, and others are still served", async (_, bytes) => {
  const { hostname, port } = new URL(server.url)
  const socket = connect(Number(port), hostname)
  let reply = ""
  socket.on("data", (chunk) => (reply += chunk.toString("latin1"))).write(bytes)
  await once(socket, "close")
  expect(reply).toContain("1.3.6.1.4.1.1466.20036")
  expect(await server.dns("(uid=bob)")).toEqual([bob])
})
