import { describe, expect, it } from "@effect/vitest"
import { Effect, Either, Equal, Stream } from "effect"
import { Change, Control, Entry, Ldif } from "effect-ldap"
import { readdirSync, readFileSync } from "node:fs"
import { corpusDir, corpusFile } from "../support/corpus.js"
import { connect, peopleLdif, scopedSlapd, sharedSlapd } from "../support/directory.js"
import { defaultSeed, type Slapd } from "../support/slapd.js"
import { collect, expectRecords, inFolder, read, refusal } from "./support.js"

const people = "ou=people,dc=example,dc=com"

const contentOf = async (slapd: Slapd) =>
  Object.fromEntries((await slapd.ldapsearch()).map(({ dn, attributes }) => [dn, attributes]))

describe("with OpenLDAP's tools", () => {
  const referral = `dn: ou=far,dc=example,dc=com\nobjectClass: referral\nobjectClass: extensibleObject\nou: far\nref: ldap://far.invalid/`
  const slapd = sharedSlapd({ ldif: `${defaultSeed}${referral}\n${peopleLdif(5)}` })
  const search = async (...args: Array<string>) => (await slapd.tool("ldapsearch", ["-b", slapd.base, ...args])).stdout

  it.each(["", "-L", "-LL", "-E pr=2/noprompt", "-L -E pr=2/noprompt", "-LLL -E pr=2/noprompt", "-o ldif-wrap=10"])(
    "reads the output of ldapsearch %s",
    async (flags) => {
      const records = read(await search(...flags.split(" ").filter(Boolean)))
      expect(records.map(({ dn }) => dn).sort()).toEqual(await slapd.dns("(objectClass=*)"))
      expectRecords(records, read(await search("-LLL")))
    }
  )

  it("refuses an export that a limit cut short", async () => {
    expect(refusal(await search("-z", "2")).text).toBe("result: 4 Size limit exceeded")
  })

  it("writes awkward values and every kind of change as ldapmodify reads them", async () => {
    const description = [" lead", "trail ", ":colon", "<less", "two\nlines", `a${" ".repeat(200)}b`, "日本".repeat(60)]
    const jpegPhoto = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))
    const [before, after, gone] = [`cn=Zoë\\, A,${people}`, "cn=Zoë,ou=groups,dc=example,dc=com", `uid=p4,${people}`]
    await slapd.ldapmodify(
      Ldif.format(
        [
          Entry.make(before, { objectClass: "inetOrgPerson", sn: "x", title: "x", description, jpegPhoto }),
          Change.modify(before, [{ operation: "replace", attribute: "title" }]),
          Change.modifyDn(before, "cn=Zoë", { deleteOldRdn: false, newParent: "ou=groups,dc=example,dc=com" }),
          Change.delete(gone, { controls: [Either.getOrThrow(Control.assertion("(sn=Crowd)"))] })
        ],
        { version: true }
      )
    )
    const [{ attributes, bytes }] = await slapd.ldapsearch({ base: after })
    expect(attributes).toMatchObject({ description, cn: ["Zoë, A", "Zoë"] })
    expect(attributes.title).toBeUndefined()
    expect(bytes.jpegphoto).toEqual([jpegPhoto])
    expect(await slapd.dns("(uid=p4)")).toEqual([])
  })

  it("writes controls that ldapmodify sends", async () => {
    const change = Change.delete(`uid=p0,${people}`, { controls: [Either.getOrThrow(Control.assertion("(sn=Other)"))] })
    expect((await slapd.tool("ldapmodify", [], Ldif.format([change]))).code).toBe(122)
  })

  it("writes for an unwritable record what ldapmodify refuses", async () => {
    const { code, stderr } = await slapd.tool("ldapmodify", ["-a"], Ldif.format([Entry.make("o=x", { "a b": "c" })]))
    expect(code).not.toBe(0)
    expect(stderr).toContain("invalid format")
  })
})

it.scopedLive.each(["entries", "adds"])("a slapcat dump goes into applyStream as %s", (form) =>
  Effect.gen(function* () {
    const [source, target] = yield* Effect.all([scopedSlapd(), scopedSlapd({ ldif: "" })], { concurrency: 2 })
    const dump = yield* Effect.promise(() => source.slapcat())
    expect(dump).toContain("entryUUID")
    const text = form === "adds" ? dump.replace(/^dn:.*/gm, "$&\nchangetype: add") : dump
    const ldap = yield* connect(target)
    const outcomes = yield* collect(ldap.applyStream(Ldif.decode(Stream.make(Buffer.from(text)))))
    expect(outcomes.filter(({ _tag }) => _tag === "Failure")).toEqual([])
    expect(yield* Effect.promise(() => contentOf(target))).toEqual(yield* Effect.promise(() => contentOf(source)))
  })
)

describe.skipIf(corpusDir === undefined)("the corpus", () => {
  it.live(
    "survives writing and reading",
    inFolder((at) =>
      Effect.gen(function* () {
        const names = readdirSync(corpusDir!).filter((name) => name.endsWith(".ldif"))
        expect(names).not.toEqual([])
        for (const name of names) {
          const records = yield* collect(Ldif.readFile(corpusFile(name)))
          expect(records).toHaveLength(readFileSync(corpusFile(name), "utf8").match(/^dn:/gim)!.length)
          yield* Ldif.writeFile(at(name), records)
          expectRecords(yield* collect(Ldif.readFile(at(name))), records)
          const restyled = read(Ldif.format(records, { dn: "canonical", lowercase: true, sort: true, wrap: 41 }))
          expect(records.filter((record, index) => !Equal.equals(record, restyled[index]))).toEqual([])
        }
      })
    )
  )

  it.scopedLive.each([[["openldap-people.ldif", "openldap-changes.ldif"]], [["openldap-lang.ldif"]]])(
    "has the same effect as the original, rewritten for ldapmodify or applied by us: %j",
    ([names]) =>
      Effect.gen(function* () {
        const empty = scopedSlapd({ ldif: "", globalConfig: "attributeoptions lang-" })
        const [original, rewritten, applied] = yield* Effect.all([empty, empty, empty], { concurrency: 3 })
        const ldap = yield* connect(applied)
        const modify = (slapd: Slapd, text: string) =>
          Effect.promise(() => slapd.tool("ldapmodify", ["-a", "-c"], text))
        for (const name of names) {
          const text = readFileSync(corpusFile(name), "utf8")
          const expected = yield* modify(original, text)
          expect(yield* modify(rewritten, Ldif.format(read(text)))).toEqual(expected)
          const { failures } = yield* ldap.apply(read(text))
          expect(failures).toHaveLength(expected.stderr.match(/^ldap_\w+: /gm)?.length ?? 0)
        }
        const [expected, ...others] = yield* Effect.promise(() =>
          Promise.all([original, rewritten, applied].map(contentOf))
        )
        expect(expected).not.toEqual({})
        expect(others).toEqual([expected, expected])
      })
  )
})
