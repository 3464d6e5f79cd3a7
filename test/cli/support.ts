import { afterAll, beforeAll } from "@effect/vitest"
import { build, type Plugin } from "esbuild"
import { spawn } from "node:child_process"
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { forEffect4 } from "../../scripts/effect4/resolve.js"
import { onEffect4 } from "../support/effectVersion.js"
import { environment } from "../support/examples.js"
import { run } from "../support/run.js"

const effect4: Plugin = {
  name: "effect-4",
  setup: (bundler) =>
    bundler.onResolve({ filter: /./ }, ({ importer, kind, path, pluginData }) => {
      const target =
        importer.includes("node_modules") || pluginData || !importer ? undefined : forEffect4(path, importer)
      return target ? bundler.resolve(target, { kind, resolveDir: dirname(importer), pluginData: true }) : undefined
    })
}

/** The command as one file with Effect in it, which starts several times as fast as the sources do. */
export const bundleCommand = (outfile: string) =>
  build({
    entryPoints: ["src/cli/main.ts"],
    outfile,
    bundle: true,
    minifyWhitespace: true,
    platform: "node",
    format: "esm",
    // That the command runs with these left out shows that it does not need them.
    external: ["@effect/platform", "kerberos", "koffi"],
    banner: {
      js: `import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);`
    },
    plugins: onEffect4 ? [effect4] : []
  })

type Variables = Record<string, string | undefined>

/** Runs the command in a folder of its own, with these variables unless a call gives others. */
export const sharedCommand = (variables: () => Variables) => {
  mkdirSync(".tmp", { recursive: true })
  const cwd = resolve(mkdtempSync(join(".tmp", "command-")))
  const script = join(cwd, "command.mjs")
  beforeAll(() => bundleCommand(script))
  afterAll(() => rmSync(cwd, { recursive: true }))
  const envWith = (env: Variables = {}) => environment({ ...variables(), ...env })
  return {
    cwd,
    run: (args: Array<string>, env?: Variables, stdin?: string | Uint8Array) =>
      run(process.execPath, [script, ...args], { cwd, env: envWith(env), stdin }),
    /** With a terminal for its input and output. */
    runOnTerminal: (args: Array<string>, env?: Variables) => {
      const line = [process.execPath, script, ...args].map((word) => `'${word}'`).join(" ")
      return run("script", ["-qec", line, "/dev/null"], {
        cwd,
        env: envWith({ TERM: "xterm", SHELL: "/bin/sh", ...env })
      })
    },
    start: (args: Array<string>, env?: Variables) => {
      const child = spawn(process.execPath, [script, ...args], { cwd, env: envWith(env) })
      const output = { stdout: "", stderr: "" }
      for (const name of ["stdout", "stderr"] as const) child[name].on("data", (chunk) => (output[name] += chunk))
      const ended = new Promise((done) => child.once("close", done)).then((code) => ({ ...output, code }))
      return { child, output, ended }
    },
    save: (name: string, content: string | Uint8Array) => (writeFileSync(join(cwd, name), content), name),
    read: (name: string) => readFileSync(join(cwd, name), "utf8")
  }
}
