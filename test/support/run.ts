import { spawn } from "node:child_process"

export interface Output {
  readonly stdout: string
  readonly stderr: string
  readonly code: number
}

export interface RunOptions {
  readonly stdin?: string | Uint8Array | undefined
  readonly cwd?: string
  /** Added to this process's environment. */
  readonly env?: Readonly<Record<string, string | undefined>>
}

/** Runs a program to its end. Rejects only if it cannot be started or a signal ends it. */
export const run = (command: string, args: ReadonlyArray<string>, options: RunOptions = {}): Promise<Output> =>
  new Promise((resolve, reject) => {
    const child = spawn(command, args, { cwd: options.cwd, env: { ...process.env, ...options.env } })
    const stdout: Array<Buffer> = []
    const stderr: Array<Buffer> = []
    child.stdout.on("data", (chunk: Buffer) => stdout.push(chunk))
    child.stderr.on("data", (chunk: Buffer) => stderr.push(chunk))
    child.on("error", (cause) => reject(new Error(`Could not run ${command}: is it installed?`, { cause })))
    child.on("close", (code, signal) => {
      if (code === null) reject(new Error(`${command} was ended by ${signal}.`))
      else resolve({ stdout: Buffer.concat(stdout).toString(), stderr: Buffer.concat(stderr).toString(), code })
    })
    // A program may exit without reading its input; its exit code tells the story.
    child.stdin.on("error", () => {})
    child.stdin.end(options.stdin)
  })

/** The standard output of a program that succeeded; throws for one that did not. */
export const stdoutOf = (name: string, { code, stderr, stdout }: Output): string => {
  if (code !== 0) throw new Error(`${name} exited with ${code}: ${(stderr || stdout).trim().slice(-2000)}`)
  return stdout
}

/** Runs a program that must succeed, and gives its standard output. */
export const runOrThrow = async (command: string, args: ReadonlyArray<string>, options?: RunOptions): Promise<string> =>
  stdoutOf(command, await run(command, args, options))
