import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Entry, Ldif } from "effect-ldap"
import { sharedSlapd } from "../support/directory.js"
import { refusingBangs, site } from "./support.js"

const writer = "uid=alice,ou=people,dc=example,dc=com"
const slapd = sharedSlapd({
  globalConfig: `${refusingBangs.globalConfig}\nmoduleload unique`,
  databaseConfig: `${refusingBangs.databaseConfig}
overlay unique
unique_uri ldap:///?mail?sub?(l=Unique)
access to attrs=userPassword by * auth
access to attrs=roomNumber by * read
access to attrs=carLicense by dn.exact="${writer}" =w
access to * by dn.exact="${writer}" write by * read`
})
const asWriter = { bindDn: writer, password: Redacted.make("alicepw") }
const prune = { prune: true }

describe("a refused value costs itself alone", () => {
  it.scopedLive("beside other attributes, and beside other values of its own", () =>
    Effect.gen(function* () {
      const { attempt, person, seed, witness } = yield* site(slapd)
      yield* seed(person("uid=a", { title: "Old", mail: ["old@x", "kept@x"], description: "Old", l: "Rome" }))
      const values = { title: "New!", mail: ["no!@x", "kept@x", "new@x"], description: ["No!", "Yes"], sn: "T" }
      for (let run = 0; run < 2; run++) {
        expect((yield* attempt([person("uid=a", values)])).failed).toEqual(Array(3).fill("ConstraintViolation"))
      }
      expect(
        yield* Effect.forEach(["title", "mail", "description", "sn", "l"], (name) => witness("uid=a", name))
      ).toEqual([["Old"], ["kept@x", "new@x"], ["Yes"], ["T"], []])
    })
  )

  it.scopedLive("in a new entry, where no schema foretells it, by the second run", () =>
    Effect.gen(function* () {
      const { attempt, person, plan, target, witness } = yield* site(slapd)
      const source = [person("uid=a", { title: "No!", mail: ["no!@x", "yes@x"], l: "Rome", employeeType: "staff" })]
      const options = { filter: "(employeeType=staff)" }
      const { failures } = yield* target.apply((yield* plan(source, options)).changes)
      expect(failures.map(({ error }) => error.message)).toEqual([
        expect.stringContaining("without its optional attributes")
      ])
      expect((yield* attempt(source, options)).failed).toEqual(Array(2).fill("ConstraintViolation"))
      expect(yield* Effect.forEach(["title", "mail", "l"], (name) => witness("uid=a", name))).toEqual([
        [],
        ["yes@x"],
        ["Rome"]
      ])
    })
  )

  it.scopedLive("among a thousand new ones, by the second run", () =>
    Effect.gen(function* () {
      const { attempt, person, seed, witness } = yield* site(slapd)
      yield* seed(person("uid=a"))
      const source = [person("uid=a", { mail: Array.from({ length: 1000 }, (_, n) => (n === 501 ? "!" : `${n}@x`)) })]
      expect((yield* attempt(source)).lines).toHaveLength(200)
      expect((yield* attempt(source)).failed).toEqual(["ConstraintViolation"])
      expect(yield* witness("uid=a", "mail")).toHaveLength(999)
    })
  )

  it.scopedLive("where the account may not write an attribute, or read it", () =>
    Effect.gen(function* () {
      const { attempt, person, seed, witness } = yield* site(slapd, asWriter)
      yield* seed(person("uid=a", { carLicense: "X" }))
      const { failed } = yield* attempt([person("uid=a", { roomNumber: 1, carLicense: "X", title: "T" })])
      expect(failed).toEqual(["InsufficientAccessRights", "AttributeOrValueExists"])
      expect(yield* witness("uid=a", "title")).toEqual(["T"])
    })
  )

  it.scopedLive("beside a change of classes", () =>
    Effect.gen(function* () {
      const { attempt, person, seed, witness } = yield* site(slapd)
      yield* seed(person("uid=a"))
      const objectClass = ["inetOrgPerson", "noSuchClass", "posixAccount"]
      const posix = { uidNumber: 1, gidNumber: 1, homeDirectory: "/home/a", gecos: "Zoë", loginShell: "/bin/sh" }
      expect((yield* attempt([person("uid=a", { objectClass, ...posix })])).failed).toHaveLength(2)
      expect(yield* witness("uid=a", "loginShell")).toEqual(["/bin/sh"])
    })
  )

  it.scopedLive.each([
    [{ mail: ["zoë@x", "zoe@x"] }, /mail does not fit its syntax/],
    [{ facsimileTelephoneNumber: ["1", "é"] }, /facsimileTelephoneNumber does not fit/],
    [{ manager: "nobody" }, /manager does not fit/],
    [{ shoeSize: 9 }, /has no shoeSize/],
    [{ uidNumber: 9 }, /do not allow uidNumber/],
    [{ displayName: ["A", "B"] }, /displayName takes one value/],
    [{ objectClass: ["sambaSamAccount", "inetOrgPerson"] }, /no class sambaSamAccount/]
  ] as const)("in a new entry, where the schema foretells it: %j", ([values, warning]) =>
    Effect.gen(function* () {
      const { attempt, person, witness } = yield* site(slapd)
      const source = [person("uid=a", { ...values, title: "T" })]
      const { failed, said } = yield* attempt(source)
      expect(said).toMatch(warning)
      expect(failed).toHaveLength(1)
      expect(yield* witness("uid=a", "title")).toEqual(["T"])
      expect(yield* attempt(source)).toMatchObject({ failed, lines: [expect.any(String)] })
    })
  )

  it.scopedLive("and an account is locked although its move fails", () =>
    Effect.gen(function* () {
      const { attempt, person, seed, unit, witness } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: "1" }))
      const source = [
        unit("ou=left", { objectClass: ["organizationalUnit", "person"] }),
        person("cn=a,ou=left", { uid: "1", pwdAccountLockedTime: "000001010000Z" })
      ]
      const { failed } = yield* attempt(source, { key: "uid", attributes: ["pwdAccountLockedTime", "description"] })
      expect(failed).toHaveLength(2)
      expect(yield* witness("cn=a", "pwdAccountLockedTime")).toEqual(["000001010000Z"])
    })
  )
})

describe("no entry is lost to an add or a rename that fails", () => {
  it.scopedLive("a new class whose required attribute the source lacks", () =>
    Effect.gen(function* () {
      const { attempt, entry, seed } = yield* site(slapd)
      yield* seed(entry("uid=ann", { objectClass: "account" }))
      for (const sn of [[], ""]) {
        const { lines, said } = yield* attempt(
          [entry("uid=ann", { objectClass: "inetOrgPerson", cn: "Ann", sn })],
          prune
        )
        expect(lines).toEqual([])
        expect(said).toContain("needs a valid sn")
      }
    })
  )

  const refused = { title: "!" }
  const cases: Record<string, (make: (name: string, more?: object) => Entry.Entry) => Array<Entry.Entry>> = {
    "a new class": (person) => [person("uid=ann", refused)],
    "another key": (person) => [person("uid=ann", { ...refused, employeeNumber: 2 })],
    "a new parent": (person) => [person("uid=ann,ou=new", refused)],
    "a new name": (person) => [person("cn=Ann Baker", { ...refused, uid: "ann" })]
  }

  it.scopedLive.each(Object.keys(cases))("for a reason that no one could foresee, from a saved plan: %s", (name) =>
    Effect.gen(function* () {
      const { entry, person, plan, seed, target, witness } = yield* site(slapd)
      const ann = name === "a new class" ? entry("uid=ann", { objectClass: "account" }) : person("uid=ann")
      yield* seed(name === "another key" ? Entry.add(ann, "employeeNumber", 1) : ann, person("uid=leaver", { cn: "L" }))
      const before = yield* witness("uid=ann", "+")
      for (let run = 0; run < 2; run++) {
        const { changes } = yield* plan(cases[name](person as any), { prune: true, key: "employeeNumber" })
        const { failures } = yield* target.apply(yield* Ldif.parse(Ldif.format(changes)))
        expect(failures.map(({ error }) => error._tag).slice(0, 2)).toEqual(["ConstraintViolation", "NotAttempted"])
      }
      expect(yield* witness("uid=ann", "+")).toEqual(before)
      expect(yield* witness("uid=leaver", "uid")).toBeUndefined()
    })
  )

  it.scopedLive("an entry with children waits under a temporary name", () =>
    Effect.gen(function* () {
      const { attempt, entry, person, seed, witness } = yield* site(slapd)
      yield* seed(entry("cn=a", { objectClass: "device" }), person("uid=kid,cn=a"))
      const id = yield* witness("uid=kid,cn=a", "entryUUID")
      for (let run = 0; run < 2; run++) yield* attempt([person("cn=a", refused), person("uid=kid,cn=a")], prune)
      expect(yield* witness("uid=kid,cn=a-moving-1", "entryUUID")).toEqual(id)
    })
  )

  it.scopedLive("a delete does not hit the entry that a failed rename left in its place", () =>
    Effect.gen(function* () {
      const { person, plan, seed, target, witness } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: 1 }), person("cn=b", { uid: 2 }), person("cn=x,cn=a"), person("cn=x,cn=b"))
      const source = [person("cn=b", { uid: 1 }), person("cn=c", { uid: 2 }), person("cn=x,cn=c")]
      const { changes } = yield* plan(source, { key: "uid", prune: true })
      yield* seed(person("cn=c"))
      yield* target.apply(changes)
      expect(yield* witness("cn=x,cn=b", "cn")).toEqual(["x"])
    })
  )

  it.scopedLive("and a value that the server keeps unique passes to the entry that takes the name", () =>
    Effect.gen(function* () {
      const { person, seed, sync, witness } = yield* site(slapd)
      yield* seed(person("cn=a", { uid: 1, l: "Unique", mail: "a@x" }))
      yield* sync([person("cn=a", { uid: 2, l: "Unique", mail: "a@x" })], { key: "uid", prune: true })
      expect(yield* witness("cn=a", "mail")).toEqual(["a@x"])
    })
  )
})

it.scopedLive("an empty cell is no value in any syntax, and an empty value in a file is one", () =>
  Effect.gen(function* () {
    const { at, person, seed, sync, witness } = yield* site(slapd)
    const cells = {
      mail: "",
      manager: "",
      userPassword: "",
      jpegPhoto: new Uint8Array(),
      shoeSize: "",
      l: ["", "Oslo"]
    }
    yield* seed(person("uid=old", { mail: "old@x" }))
    yield* sync([person("uid=old", cells), person("uid=new", cells)])
    expect(yield* witness("uid=old", "*")).toEqual(["C", "Oslo", "S", "inetOrgPerson", "old"])
    expect(yield* witness("uid=new", "*")).toEqual(["C", "Oslo", "S", "inetOrgPerson", "new"])
    yield* sync(yield* Ldif.parse(`dn: ${at("cn=g")}\nobjectClass: groupOfNames\nmember:\n`))
    expect(yield* witness("cn=g", "member")).toEqual([""])
  })
)
