import { it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import { LdapExpress } from "effect-ldap"
import { randomUUID } from "node:crypto"
import { line, makeSite, type Site } from "../contract/site.js"
import { sharedSamba } from "../support/sharedServers.js"

export const samba = sharedSamba()
export const password = "Some-Secret-1"
export const domainUsers = `CN=Domain Users,CN=Users,${samba.base}`

/** The lines of LDIF that let an account log in. */
export const enabledWith = (secret: string): string =>
  `${line("unicodePwd", Buffer.from(`"${secret}"`, "utf16le"))}\nuserAccountControl: 512`

/** Account names are shared by the whole domain. */
export const accountName = (): string => `t${randomUUID().slice(0, 13)}`

/** Declares a test that has an organizational unit of its own in Samba, and LdapExpress with that as its base. */
export const inDomain = (
  name: string,
  body: (site: Site) => Effect.Effect<unknown, unknown, Scope.Scope | LdapExpress>
): void =>
  it.scopedLive(
    name,
    () =>
      Effect.flatMap(makeSite({ server: sharedSamba }), (site) =>
        Effect.provideService(body(site), LdapExpress, site.ldap)
      ),
    180_000
  )

export const ldif = (...records: ReadonlyArray<string>) => Effect.promise(() => samba.ldapmodify(records.join("\n\n")))

export const replacing = (dn: string, attribute: string, value: string): string =>
  `${line("dn", dn)}\nchangetype: modify\nreplace: ${attribute}\n${line(attribute, value)}`

export const group = (dn: string, ...members: ReadonlyArray<string>): string =>
  [line("dn", dn), "objectClass: group", ...members.map((member) => line("member", member))].join("\n")

/** Makes a group that an account is in its primary group. The server then takes it out of `member`. */
export const makePrimary = (account: string, base: string) =>
  Effect.gen(function* () {
    const query = { base, scope: "base", attributes: ["primaryGroupToken"] } as const
    const [{ attributes }] = yield* Effect.promise(() => samba.ldapsearch(query))
    yield* ldif(replacing(account, "primaryGroupID", attributes.primarygrouptoken[0]))
  })

/** Gives one account a password policy of its own, which leaves the domain's alone. Ages are in ticks of 100 ns. */
export const applyPolicy = (dn: string, { lockAfter = 0 } = {}) =>
  ldif(`dn: CN=${accountName()},CN=Password Settings Container,CN=System,${samba.base}
objectClass: msDS-PasswordSettings
msDS-PasswordSettingsPrecedence: 1
msDS-PasswordReversibleEncryptionEnabled: FALSE
msDS-PasswordHistoryLength: 5
msDS-PasswordComplexityEnabled: TRUE
msDS-MinimumPasswordLength: 7
msDS-MinimumPasswordAge: 0
msDS-MaximumPasswordAge: -8640000000000
msDS-LockoutThreshold: ${lockAfter}
msDS-LockoutObservationWindow: -18000000000
msDS-LockoutDuration: -18000000000
msDS-PSOAppliesTo: ${dn}`)

/** What ldapsearch is told when it binds: "ok", or Windows' code for the refusal. */
export const bindOutcome = (name: string, secret: string) =>
  Effect.promise(async () => {
    const { code, stderr } = await samba.tool("ldapsearch", ["-D", name, "-w", secret, "-b", "", "-s", "base", "1.1"])
    return code === 0 ? "ok" : (/data (\w+)/.exec(stderr)?.[1] ?? stderr)
  })
