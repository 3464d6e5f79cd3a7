import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Control, Dn, Entry, Oid } from "effect-ldap"
import { makeSite } from "../contract/site.js"
import { outcomeOf } from "../identity/support.js"
import { anonymous } from "../support/directory.js"
import { element, integer, octets, sequence } from "../support/messages.js"
import { sharedDs389 } from "../support/sharedServers.js"
import { accountName, enabledWith, group, inDomain, ldif, password, samba } from "./domain.js"

inDomain(
  "a login gives the account that Samba bound, where one's principal name is another's account name",
  ({ connect, dn, seed }) =>
    Effect.gen(function* () {
      const [boss, other] = [accountName(), accountName()]
      const loginTemplate = "{login}@corp.example.test"
      yield* seed({
        A: `sAMAccountName: ${other}\nuserPrincipalName: ${boss}@corp.example.test\ntitle: Guest\n${enabledWith(password)}`,
        B: `sAMAccountName: ${boss}\ntitle: Staff\n${enabledWith("Other-Secret-2")}`
      })
      const login = (options: object, name: string, secret: string) =>
        Effect.flatMap(connect({ ...anonymous, loginTemplate, ...options }), (portal) =>
          Effect.match(portal.authenticate(name, secret), {
            onSuccess: (entry) => Dn.key(entry.dn),
            onFailure: ({ _tag }) => _tag
          })
        )
      expect(yield* login({}, boss, password)).toBe(Dn.key(dn("A")))
      for (const excludingA of [{ loginFilter: "(title=Staff)" }, { base: dn("B") }]) {
        expect(yield* login(excludingA, boss, password)).toBe("InvalidCredentials")
        for (const own of [`{login}@${samba.domain}`, `${samba.netbiosDomain}\\{login}`]) {
          expect(yield* login({ ...excludingA, loginTemplate: own }, boss, "Other-Secret-2")).toBe(Dn.key(dn("B")))
        }
      }
    })
)

it.scopedLive("389 DS is never sent a blank name, which it would take as anonymous", () =>
  Effect.gen(function* () {
    const { ldap, server } = yield* makeSite({ server: sharedDs389 })
    const witness = yield* Effect.promise(() => server.tool("ldapwhoami", ["-D", " ", "-w", "anything"]))
    expect([witness.code, witness.stdout.trim()]).toEqual([0, "anonymous"])
    const { connection } = ldap
    for (const bindDn of [" ", "   ", "\t", ",", ";", "=", " = "]) {
      expect(yield* outcomeOf(connection.checkPassword(bindDn, "anything")), bindDn).not.toBe("ok")
      expect(yield* outcomeOf(connection.runAs({ bindDn, password: Redacted.make("anything") }, Effect.void))).not.toBe(
        "ok"
      )
    }
  })
)

inDomain("the ranges of an incremental DirSync reach the caller as they were sent", ({ dn, ldap, seed }) =>
  Effect.gen(function* () {
    const name = accountName()
    yield* seed({ Ann: "", Bob: "", Cy: "" })
    yield* ldif(group(dn(name), dn("Ann"), dn("Bob")))
    const incremental = element(0x02, Buffer.of(0x80, 0, 0, 0))
    const since = (cookie: Uint8Array) =>
      ldap.connection.search({
        base: samba.base,
        filter: `(cn=${name})`,
        attributes: ["member"],
        controls: [
          Control.make(Oid.dirSync, { critical: true, value: sequence(incremental, integer(0), octets(cookie)) })
        ]
      })
    const value = Buffer.from((yield* since(Buffer.alloc(0))).controls.find(({ oid }) => oid === Oid.dirSync)!.value!)
    yield* ldif(
      `dn: ${dn(name)}\nchangetype: modify\ndelete: member\nmember: ${dn("Ann")}\n-\nadd: member\nmember: ${dn("Cy")}`
    )
    const [changed] = (yield* since(value.subarray(value.indexOf("MSDS")))).entries
    const keys = (attribute: string) => Entry.values(changed, attribute).map(Dn.key)
    expect([keys("member;range=0-0"), keys("member;range=1-1"), keys("member")]).toEqual([
      [Dn.key(dn("Ann"))],
      [Dn.key(dn("Cy"))],
      []
    ])
  })
)
