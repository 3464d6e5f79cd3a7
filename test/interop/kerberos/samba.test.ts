// Against a Samba that requires strong authentication, and is its own KDC.
import { afterAll, beforeAll, expect, it } from "@effect/vitest"
import { Effect, Redacted, Schedule, Stream } from "effect"
import { ActiveDirectory, Entry, Ldap, LdapExpress, Sasl, Sync } from "effect-ldap"
import { randomBytes } from "node:crypto"
import { renameSync } from "node:fs"
import { join } from "node:path"
import { scopedRelay, until } from "../../support/directory.js"
import { onEffect4 } from "../../support/effectVersion.js"
import { recipe, runProgram } from "../../support/examples.js"
import { kinit, type Realm, useKrb5Config, writeKrb5Config } from "../../support/kerberos.js"
import { stdoutOf } from "../../support/run.js"
import { type OwnSamba, startSamba } from "../../support/samba.js"
import { byPassword, keepBusy, scopedConfig } from "./realm.js"

let samba: OwnSamba
let realm: Realm
let keytab: string
let undo: (() => void) | undefined

const sambaTool = async (...args: Array<string>) => stdoutOf("samba-tool", await samba.sambaTool(args))

beforeAll(async () => {
  samba = await startSamba({ kdc: true })
  realm = { name: samba.domain.toUpperCase(), kdc: `${samba.host}:88`, dir: samba.dir }
  undo = useKrb5Config(writeKrb5Config(realm))
  keytab = join(samba.dir, "administrator.keytab")
  await sambaTool("spn", "add", `ldap/${samba.host}`, "DC1$")
  await sambaTool("domain", "exportkeytab", keytab, `--principal=Administrator@${realm.name}`)
})
afterAll(async () => {
  await samba?.stop()
  undo?.()
})

const connect = (sasl: Sasl.GssapiOptions = { keytab }, overrides?: Partial<Ldap.Options>) =>
  Ldap.make({ url: samba.url, base: samba.base, sasl: Sasl.gssapi(sasl), ...overrides })
const dn = (name: string) => `CN=${name},CN=Users,${samba.base}`
const password = "First-Secret-1"
const seen = (name: string) => Effect.promise(async () => (await samba.ldapsearch({ base: dn(name) }))[0])

const createUser = (name: string, more?: { pwdLastSet: "mustChange" }) =>
  Effect.flatMap(connect(), (ldap) =>
    ActiveDirectory.createUser({ dn: dn(name), sAMAccountName: name, password: Redacted.make(password), ...more }).pipe(
      Effect.provideService(LdapExpress, ldap)
    )
  )

it.scopedLive("binds where a password is refused, and sets a password that no one on the way can read", () =>
  Effect.gen(function* () {
    const simple = { sasl: undefined, bindDn: samba.bindDn, password: Redacted.make(samba.password) }
    expect((yield* Effect.flip(connect(undefined, simple)))._tag).toBe("StrongerAuthRequired")

    yield* createUser("ann")
    const relay = yield* scopedRelay(samba.port, { host: samba.host, record: true })
    const ldap = yield* connect({ keytab, service: `ldap@${samba.host}` }, { url: relay.url })
    const next = "Second-Secret-2"
    yield* Effect.provideService(ActiveDirectory.setPassword(dn("ann"), next), LdapExpress, ldap)
    const witness = yield* Effect.promise(() =>
      samba.tool("ldapsearch", ["-D", dn("ann"), "-w", next, "-s", "base", "-b", ""])
    )
    expect(witness.code).toBe(0)

    const { connection } = ldap
    expect((yield* Effect.flip(connection.checkPassword(dn("ann"), next)))._tag).toBe("ConfidentialityRequired")
    const asAnn = { sasl: Sasl.gssapi({ ...byPassword("ann", next), service: `ldap@${samba.host}` }) }
    const denied = yield* Effect.flip(connection.runAs(asAnn, connection.delete(dn("ann"))))
    expect(denied._tag).toBe("InsufficientAccessRights")
    for (const encoding of ["utf8", "utf16le"] as const)
      expect(relay.recorded("toServer").includes(next, 0, encoding)).toBe(false)
  })
)

it.scopedLive("a sync gives a new user a password over the sealed connection", () =>
  Effect.gen(function* () {
    const base = `OU=synced,${samba.base}`
    const target = yield* connect(undefined, { base })
    const unicodePwd = Buffer.from(`"${password}"`, "utf16le")
    const source = Stream.make(
      Entry.make(base, { objectClass: "organizationalUnit" }),
      Entry.make(`CN=cy,${base}`, { objectClass: "user", sAMAccountName: "cy", unicodePwd, userAccountControl: 512 })
    )
    const { changes } = yield* Sync.plan({ source, target })
    expect((yield* target.apply(changes)).failures).toEqual([])
    const bind = ["-D", `CN=cy,${base}`, "-w", password, "-s", "base", "-b", ""]
    expect((yield* Effect.promise(() => samba.tool("ldapsearch", bind))).code).toBe(0)
  })
)

it.scopedLive("reads and writes more than a packet holds, and watches", () =>
  Effect.gen(function* () {
    const user = yield* createUser("large")
    const ldap = yield* connect(byPassword("Administrator", samba.password))
    const events: Array<string> = []
    yield* Effect.forkScoped(
      Stream.runForEach(ldap.connection.watch({ base: samba.base, filter: "(cn=large)", pollInterval: 100 }), (event) =>
        Effect.sync(() => events.push("entry" in event && Entry.has(event.entry, "jpegPhoto") ? "photo" : event._tag))
      )
    )
    yield* until(() => events.includes("CaughtUp"))
    const photo = randomBytes(500_000)
    expect((yield* ldap.update([Entry.replace(user, "jpegPhoto", photo)])).failures).toEqual([])
    expect(photo.equals((yield* seen("large")).bytes.jpegphoto[0])).toBe(true)
    yield* until(() => events.includes("photo"))

    const base = `CN=Schema,CN=Configuration,${samba.base}`
    const witnessed = yield* Effect.promise(() => samba.dns("(objectClass=classSchema)", base))
    const classes = yield* ldap.search({ base, filter: "(objectClass=classSchema)" })
    expect(classes.map((entry) => entry.dn).sort()).toEqual(witnessed)
  })
)

it.scopedLive("gives the KDC's reasons, and costs a wrong password one try", () =>
  Effect.gen(function* () {
    yield* Effect.all([createUser("careless"), createUser("new", { pwdLastSet: "mustChange" }), createUser("off")])
    yield* Effect.promise(async () => {
      await samba.ldapmodify(
        `dn: ${dn("off")}\nchangetype: modify\nreplace: userAccountControl\nuserAccountControl: 514\n`
      )
      // Wrong passwords are counted only where they can lock an account.
      await samba.ldapmodify(`dn: ${samba.base}\nchangetype: modify\nreplace: lockoutThreshold\nlockoutThreshold: 5\n`)
    })
    const refusal = (name: string, text = password) =>
      Effect.map(Effect.flip(connect(byPassword(name, text), { url: [samba.url, samba.url] })), (error) =>
        error._tag === "InvalidCredentials" ? error.reason : error
      )
    expect(yield* refusal("careless", "wrong")).toBe("Rejected")
    expect((yield* seen("careless")).attributes.badpwdcount).toEqual(["1"])
    const reasons = yield* Effect.all(["nobody", "new", "off"].map((name) => refusal(name)))
    expect(reasons).toEqual(["Rejected", "PasswordExpired", "AccountLocked"])
    expect(yield* Effect.flip(connect({ keytab, service: "absent" }))).toMatchObject({ option: "sasl.service" })
  })
)

// Samba's KDC takes no ticket-granting ticket in its last two minutes, so brief tickets must be for the service itself.
it.scopedLive("outlives tickets of seconds, at whose end the server hangs up", () =>
  Effect.gen(function* () {
    const user = yield* createUser("busy")
    const [cache, next] = ["brief.cache", "next.cache"].map((name) => join(samba.dir, name))
    const renew = Effect.promise(async () => {
      await kinit(["-k", "-t", keytab, "-l", "5s", "-S", `ldap/${samba.host}`, "-c", next, "Administrator"])
      renameSync(next, cache)
    })
    yield* renew
    yield* Effect.forkScoped(Effect.schedule(renew, Schedule.spaced(1000)))
    const options = { retry: Schedule.stop }
    const ldap = yield* connect({ cache }, options)
    // The same, but for the lifetime that it does not tell.
    const real = Sasl.gssapi({ cache })
    const start: typeof real.start = (server) =>
      Effect.map(real.start(server), (exchange) => ({
        ...exchange,
        session: () => ({ layer: exchange.session!().layer })
      }))
    const unaware = yield* connect(undefined, { ...options, sasl: { ...real, start } })
    yield* keepBusy(ldap, user.dn, 11_000)
    expect((yield* Effect.flip(unaware.get(user.dn)))._tag).toBe("ConnectionLost")
  })
)

it.scopedLive("gets a new ticket-granting ticket when the KDC no longer takes the old one", () =>
  Effect.gen(function* () {
    yield* scopedConfig(writeKrb5Config(realm, { ticket_lifetime: "124s" }))
    yield* Effect.promise(() => sambaTool("spn", "add", "ldap/other.ad.example.com", "DC1$"))
    const real = Sasl.gssapi({ keytab })
    yield* connect(undefined, { sasl: real })
    yield* Effect.sleep(4500)
    // As when a pool fails over, and needs a ticket for another server.
    const sasl = { ...real, start: () => real.start({ host: "other.ad.example.com" }) }
    expect((yield* (yield* connect(undefined, { sasl })).get(samba.bindDn))._tag).toBe("Some")
  })
)

it.scopedLive("binds over TLS once the server allows that, and does not fall back before", () =>
  Effect.gen(function* () {
    const overTls = connect(undefined, { url: samba.ldapsUrl, caPath: samba.caFile, searchAttributes: ["cn"] })
    expect(String(yield* Effect.flip(overTls))).toMatch(/StrongerAuthRequired.*leave TLS off/)
    yield* Effect.promise(() => samba.restart(["ldap server require strong auth=allow_sasl_over_tls"]))
    const ldap = yield* overTls
    expect((yield* ldap.authenticate("Administrator", samba.password)).dn).toBe(samba.bindDn)
  })
)

it.skipIf(onEffect4)("runs the recipe with a keytab", async () => {
  const env = { LDAP_URL: samba.url, LDAP_BASE: samba.base, KEYTAB: keytab }
  const groups = stdoutOf("keytab.ts", await runProgram(recipe("keytab.ts"), ["Administrator"], env))
  expect(groups.split("\n")).toEqual(expect.arrayContaining([dn("Domain Admins"), dn("Domain Users")]))
})
