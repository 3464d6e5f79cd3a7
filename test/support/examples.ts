import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process"
import { fileURLToPath } from "node:url"
import { nodeOptions } from "./effectVersion.js"
import { type Output, run } from "./run.js"
import type { ServerDetails } from "./witnesses.js"

const root = fileURLToPath(new URL("../..", import.meta.url))

const commandLine = (name: string, args: ReadonlyArray<string>) => [
  ...nodeOptions,
  `${root}examples/${name}.ts`,
  ...args
]

/** The variables that point `Ldap.layerEnv` at a server, as its administrator. */
export const envFor = (server: ServerDetails): Record<string, string> => ({
  LDAP_URL: server.url,
  LDAP_BASE: server.base,
  LDAP_BIND_DN: server.bindDn,
  LDAP_PASSWORD: server.password,
  LDAP_SEARCH_ATTRIBUTES: "cn,uid"
})

/** A developer's own LDAP_URL must never reach an example under test. */
export const environment = (env: Record<string, string | undefined>) => ({
  ...Object.fromEntries(
    Object.entries(process.env).map(([name, value]) => [name, /LDAP_/.test(name) ? undefined : value])
  ),
  ...env
})

/** Runs examples/NAME.ts to its end. */
export const runExample = (
  name: string,
  args: ReadonlyArray<string> = [],
  env: Record<string, string> = {}
): Promise<Output> => run(process.execPath, commandLine(name, args), { env: environment(env) })

/** Starts an example that runs until it is told to stop, and collects what it prints. */
export const startExample = (
  name: string,
  args: ReadonlyArray<string> = [],
  env: Record<string, string> = {}
): { child: ChildProcessWithoutNullStreams; output: () => string; exited: Promise<number | null> } => {
  const child = spawn(process.execPath, commandLine(name, args), { env: environment(env) })
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
  return { child, output: () => output, exited: new Promise((resolve) => child.once("close", resolve)) }
}
