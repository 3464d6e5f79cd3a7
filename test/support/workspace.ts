import { type ChildProcess, spawn } from "node:child_process"
import { closeSync, mkdtempSync, openSync, readFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { waitUntil } from "./waitUntil.js"

export interface Launch {
  readonly command: string
  readonly args: ReadonlyArray<string>
  readonly env?: Readonly<Record<string, string>>
  readonly isReady: () => Promise<boolean>
}

/** A temporary folder and at most one server process. Neither outlives this process, however it ends. */
export interface Workspace {
  readonly dir: string
  /** Of the running server. */
  readonly pid: number | undefined
  /** Starts the server and waits until it is ready; throws with the end of its log if it never is. */
  launch(launch: Launch): Promise<void>
  /** Ends the server and keeps the folder. */
  halt(signal?: NodeJS.Signals): Promise<void>
  /** All that the server has printed, over every launch. */
  log(): string
  /** Ends the server and removes the folder. */
  remove(): Promise<void>
}

// Exit hooks do not run on SIGKILL, but a pipe always closes. Each line read is the server's process group, or empty.
const janitorScript = `
trap '' INT TERM HUP
group=
while read -r line; do group=$line; done
if [ -n "$group" ]; then kill -s KILL -- "-$group"; fi
rm -rf "$1" || { sleep 1; rm -rf "$1"; }
`

const closed = (child: ChildProcess): Promise<void> => new Promise((resolve) => child.once("close", () => resolve()))

const signalGroup = (pid: number, signal: NodeJS.Signals): void => {
  try {
    process.kill(-pid, signal)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error
  }
}

export const makeWorkspace = (name: string, parent = tmpdir()): Workspace => {
  const dir = mkdtempSync(join(parent, `effect-ldap-${name}-`))
  const logFile = join(dir, "server.log")
  const janitor = spawn("/bin/sh", ["-c", janitorScript, "janitor", dir], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"]
  })
  const removed = closed(janitor)
  janitor.stdin.on("error", () => {})
  janitor.unref()
  let server: { readonly child: ChildProcess; readonly ended: Promise<void> } | undefined

  const log = (): string => readFileSync(logFile, "utf8")

  const halt = async (signal: NodeJS.Signals = "SIGTERM"): Promise<void> => {
    if (server?.child.pid === undefined) return
    const { pid } = server.child
    server.child.ref()
    signalGroup(pid, signal)
    const patience = setTimeout(() => signalGroup(pid, "SIGKILL"), 10_000)
    await server.ended
    clearTimeout(patience)
  }

  const launch = async ({ args, command, env, isReady }: Launch): Promise<void> => {
    if (janitor.stdin.writableEnded) throw new Error(`This ${name} was stopped for good.`)
    if (server !== undefined) throw new Error(`This ${name} is already running.`)
    const output = openSync(logFile, "a")
    const child = spawn(command, args, {
      cwd: dir,
      env: { ...process.env, ...env },
      detached: true,
      stdio: ["ignore", output, output]
    })
    closeSync(output)
    let reason = ""
    child.on("error", (error) => (reason = error.message))
    child.unref()
    janitor.stdin.write(`${child.pid ?? ""}\n`)
    const ended = closed(child).then(() => {
      server = undefined
      janitor.stdin.write("\n")
    })
    server = { child, ended }
    try {
      await waitUntil(async () => server === undefined || (await isReady()), 90_000)
    } catch (error) {
      reason = String(error)
      await halt("SIGKILL")
    }
    if (server === undefined) throw new Error(`${name} did not start. ${reason}\n${log().slice(-2000)}`)
  }

  const remove = async (): Promise<void> => {
    await halt("SIGKILL")
    janitor.ref()
    janitor.stdin.end()
    await removed
  }

  return {
    dir,
    get pid() {
      return server?.child.pid
    },
    launch,
    halt,
    log,
    remove
  }
}

/** Sets a server up in a new workspace, which is removed if that fails. Tries again if it lost a race for a port. */
export const startInWorkspace = async <A>(name: string, start: (workspace: Workspace) => Promise<A>): Promise<A> => {
  for (let attempt = 1; ; attempt++) {
    const workspace = makeWorkspace(name)
    try {
      return await start(workspace)
    } catch (error) {
      await workspace.remove()
      if (attempt === 5 || !/address.already.(in.use|associated)|address.in.use/i.test(String(error))) throw error
    }
  }
}
