import { afterAll, beforeAll, expect, it } from "@effect/vitest"
import { sharedSlapd } from "../support/directory.js"
import { envFor, startExample } from "../support/examples.js"
import { defaultSeed } from "../support/slapd.js"
import { waitUntil } from "../support/waitUntil.js"

const policy = "cn=policy,dc=example,dc=com"
const account = (uid: string, state: string) =>
  `\ndn: uid=${uid},ou=people,dc=example,dc=com\nobjectClass: inetOrgPerson\ncn: ${uid}\nsn: ${uid}\nuserPassword: ${uid}pw\npwdPolicySubentry: ${policy}\n${state}\n`

const staff = "cn=staff,ou=groups,dc=example,dc=com"
const group = (cn: string, member: string) =>
  `dn: cn=${cn},ou=groups,dc=example,dc=com\nobjectClass: groupOfNames\ncn: ${cn}\nmember: ${member},dc=example,dc=com\n`

const slapd = sharedSlapd({
  ldif: `${defaultSeed}dn: ${policy}\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\npwdMustChange: TRUE\npwdLockout: TRUE
${account("reset", "pwdReset: TRUE")}${account("locked", "pwdAccountLockedTime: 000001010000Z")}
${group("team", "uid=alice,ou=people")}
${group("staff", "cn=team,ou=groups")}`
})
let server: ReturnType<typeof startExample>

const address = () => /Listening on (http:\/\/[\d.:]+)/.exec(server.output())?.[1]

const post = async (body: string) => {
  const response = await fetch(`${address()}/login`, { method: "POST", body })
  return { status: response.status, body: await response.json() }
}
const logIn = (login: string, password: string) => post(JSON.stringify({ login, password }))

beforeAll(async () => {
  server = startExample("login-server", [], { ...envFor(slapd), PORT: "0", LOGIN_GROUP: staff })
  await waitUntil(() => address() !== undefined, 60_000)
})
afterAll(() => void server.child.kill("SIGKILL"))

it("listens on loopback and logs in a member of a group within the group", async () => {
  expect(address()).toContain("//127.0.0.1:")
  expect(await logIn("alice", "alicepw")).toEqual({
    status: 200,
    body: { dn: "uid=alice,ou=people,dc=example,dc=com", name: "Alice Archer" }
  })
})

it.each([
  ["alice", "wrongpw"],
  ["alice", ""],
  ["ali*", "alicepw"],
  ["nobody", "alicepw"],
  ["locked", "lockedpw"],
  ["reset", "wrongpw"]
])("refuses %j with %j as it does any other", async (login, password) => {
  expect(await logIn(login, password)).toEqual({ status: 401, body: { error: "Wrong login or password." } })
})

it("tells a user who knows the password that it must be changed", async () => {
  expect((await logIn("reset", "resetpw")).status).toBe(403)
})

it.each(["alicepw", '{"password":"alicepw"}', '{"login":["alice"],"password":"alicepw"}'])(
  "refuses the body %s",
  async (body) => expect((await post(body)).status).toBe(400)
)

it("refuses a user who is not in the group, from the moment that is so", async () => {
  const change = (verb: string) =>
    slapd.ldapmodify(`dn: ${staff}\nchangetype: modify\n${verb}: member\nmember: uid=bob,ou=people,dc=example,dc=com\n`)
  await change("add")
  expect((await logIn("bob", "bobpw")).status).toBe(200)
  await change("delete")
  expect(await logIn("bob", "bobpw")).toEqual({
    status: 403,
    body: { error: "You are not allowed to use this service." }
  })
})

it("answers 503, and blames no user, while the group is missing", async () => {
  await slapd.ldapmodify(`dn: ${staff}\nchangetype: delete\n`)
  expect((await logIn("alice", "alicepw")).status).toBe(503)
  await slapd.ldapmodify(group("staff", "cn=team,ou=groups"))
})

it("answers 503 in an outage, and recovers", async () => {
  await slapd.halt()
  expect((await logIn("alice", "alicepw")).status).toBe(503)
  await slapd.start()
  expect((await logIn("alice", "alicepw")).status).toBe(200)
})

it("stops on SIGTERM, having logged no password", async () => {
  server.child.kill("SIGTERM")
  expect(await server.exited).toBe(0)
  expect(server.output()).not.toMatch(/alicepw|wrongpw/)
})
