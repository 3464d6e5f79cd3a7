import { join } from "node:path"
import type { OpenLdap } from "./openldapInstall.js"
import type { Endpoints } from "./ports.js"
import { type Output, run, stdoutOf } from "./run.js"

/** What every real test server has. It is plain data, so it can be handed to another process. */
export interface ServerDetails extends Endpoints {
  readonly base: string
  /** The administrator. */
  readonly bindDn: string
  readonly password: string
  /** The PEM of the authority to trust. */
  readonly ca: string
  readonly caFile: string
  readonly dir: string
}

/** An entry as ldapsearch printed it. Attribute names are in lower case. */
export interface WitnessedEntry {
  readonly dn: string
  readonly attributes: Record<string, Array<string>>
  readonly bytes: Record<string, Array<Buffer>>
}

export interface WitnessQuery {
  readonly base?: string | undefined
  readonly scope?: "base" | "one" | "sub" | "children" | undefined
  readonly filter?: string | undefined
  readonly attributes?: ReadonlyArray<string> | undefined
}

/** OpenLDAP's own client tools, run as the administrator. */
export interface Witnesses {
  /** Runs ldapsearch, ldapwhoami and so on. `-H` in `args` replaces the URL; `-D`, `-Y` or `-x` replaces the bind. */
  tool(name: string, args: ReadonlyArray<string>, stdin?: string | Uint8Array): Promise<Output>
  /** Throws if the search fails, except that a missing base gives no entries. */
  ldapsearch(query?: WitnessQuery): Promise<Array<WitnessedEntry>>
  /** The DNs that match, sorted. */
  dns(filter: string, base?: string): Promise<Array<string>>
  /** Applies LDIF, in which a record without a changetype is an add. Throws if the server refuses any. */
  ldapmodify(ldif: string): Promise<void>
}

const noSuchObject = 32

const parseUnwrappedLdif = (text: string): Array<WitnessedEntry> => {
  const entries: Array<WitnessedEntry> = []
  let entry: WitnessedEntry | undefined
  for (const line of text.split("\n")) {
    if (line === "") entry = undefined
    if (line === "" || line.startsWith("#")) continue
    const colon = line.indexOf(":")
    const name = line.slice(0, colon).toLowerCase()
    const value =
      line[colon + 1] === ":" ? Buffer.from(line.slice(colon + 3), "base64") : Buffer.from(line.slice(colon + 2))
    if (entry === undefined) {
      entry = { dn: value.toString(), attributes: {}, bytes: {} }
      entries.push(entry)
    } else {
      ;(entry.attributes[name] ??= []).push(value.toString())
      ;(entry.bytes[name] ??= []).push(value)
    }
  }
  return entries
}

/** Witnesses that reach the server at `url`. */
export const makeWitnesses = (openldap: OpenLdap, server: ServerDetails, url: string): Witnesses => {
  const tool: Witnesses["tool"] = (name, args, stdin) => {
    const where = args.includes("-H") ? [] : ["-H", url]
    const ownBind = args.some((arg) => ["-D", "-Y", "-x"].includes(arg))
    const who = ownBind ? [] : ["-D", server.bindDn, "-w", server.password]
    const simple = args.includes("-Y") || args.includes("-x") ? [] : ["-x"]
    return run(join(openldap.toolDir, name), [...where, ...simple, ...who, ...args], {
      stdin,
      env: { ...openldap.env, LDAPTLS_CACERT: server.caFile }
    })
  }
  const ldapsearch: Witnesses["ldapsearch"] = async (query = {}) => {
    const { attributes = [], base = server.base, filter = "(objectClass=*)", scope = "sub" } = query
    const args = ["-LLL", "-o", "ldif-wrap=no", "-b", base, "-s", scope, filter, ...attributes]
    const output = await tool("ldapsearch", args)
    return output.code === noSuchObject ? [] : parseUnwrappedLdif(stdoutOf("ldapsearch", output))
  }
  return {
    tool,
    ldapsearch,
    dns: async (filter, base) => (await ldapsearch({ filter, base, attributes: ["1.1"] })).map(({ dn }) => dn).sort(),
    ldapmodify: async (ldif) => void stdoutOf("ldapmodify", await tool("ldapmodify", ["-a"], ldif))
  }
}

/** Whether the server is up and takes the administrator's bind. */
export const acceptsAdministrator = async ({ tool }: Witnesses): Promise<boolean> =>
  (await tool("ldapsearch", ["-b", "", "-s", "base", "1.1"])).code === 0
