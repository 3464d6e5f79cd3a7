// What the tests of Kerberos share: the packages, krb5.conf, and MIT's client tools as witnesses.
import { writeFileSync } from "node:fs"
import { machine } from "node:os"
import { join } from "node:path"
import { runOrThrow } from "./run.js"
import type { SystemServer } from "./systemPackages.js"

const libraries = `/usr/lib/${machine()}-linux-gnu`

/** Where Cyrus SASL finds its GSSAPI mechanism, for slapd and OpenLDAP's tools. */
export const saslPath = `${libraries}/sasl2`
/** Preloaded, it shifts a program's clock by FAKETIME. */
export const fakeTimeLibrary = `${libraries}/faketime/libfaketime.so.1`

export const kerberosPackages: SystemServer = {
  name: "MIT Kerberos",
  packages: ["krb5-kdc", "krb5-admin-server", "krb5-user", "libsasl2-modules-gssapi-mit", "libfaketime"],
  files: [
    "/usr/sbin/krb5kdc",
    "/usr/sbin/kadmin.local",
    "/usr/bin/kinit",
    `${saslPath}/libgssapiv2.so`,
    fakeTimeLibrary
  ]
}

export interface Realm {
  readonly name: string
  /** As `address:port`. */
  readonly kdc: string
  /** Holds its krb5.conf and its default cache. */
  readonly dir: string
}

let written = 0

/** Writes a krb5.conf that knows one realm, looks nothing up and uses none of the system's files. Gives its path. */
export const writeKrb5Config = ({ name, kdc, dir }: Realm, settings: Readonly<Record<string, string>> = {}): string => {
  const never = ["dns_lookup_kdc", "dns_lookup_realm", "dns_uri_lookup", "dns_canonicalize_hostname", "rdns"]
  const defaults = {
    ...Object.fromEntries(never.map((key) => [key, "false"])),
    default_realm: name,
    qualify_shortname: '""',
    // TCP only: over UDP a slow KDC is asked again, and would count one wrong password twice.
    udp_preference_limit: "1",
    ignore_acceptor_hostname: "true",
    default_ccache_name: `FILE:${dir}/default.cache`,
    default_keytab_name: `FILE:${dir}/absent`,
    default_client_keytab_name: `FILE:${dir}/absent`,
    ...settings
  }
  const lines = Object.entries(defaults).map(([key, value]) => `${key} = ${value}`)
  const path = join(dir, `krb5-${++written}.conf`)
  writeFileSync(path, ["[libdefaults]", ...lines, "[realms]", `${name} = {`, `kdc = ${kdc}`, "}", ""].join("\n"))
  return path
}

/** Points this process at a krb5.conf, and away from the user's own tickets. Gives the function that undoes it. */
export const useKrb5Config = (path: string): (() => void) => {
  const assign = (values: Record<string, string | undefined>): void => {
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined) delete process.env[name]
      else process.env[name] = value
    }
  }
  const wanted = { KRB5_CONFIG: path, KRB5CCNAME: undefined, KRB5_CLIENT_KTNAME: undefined }
  const before = Object.fromEntries(Object.keys(wanted).map((name) => [name, process.env[name]]))
  assign(wanted)
  return () => assign(before)
}

/** Runs kinit, by the krb5.conf that is in use. */
export const kinit = async (args: ReadonlyArray<string>, password?: string): Promise<void> => {
  if (!process.env.KRB5_CONFIG) throw new Error("Call `useKrb5Config` first: the system's file names public realms.")
  await runOrThrow("kinit", args, { stdin: password })
}
