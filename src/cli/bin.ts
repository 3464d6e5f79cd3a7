#!/usr/bin/env node
// Starts the build of the command that fits the installed Effect. It must not import Effect itself.
import { createRequire } from "node:module"

const installedEffect = (): string | undefined => {
  try {
    return (createRequire(import.meta.url)("effect/package.json") as { version: string }).version
  } catch {
    return undefined
  }
}

const version = installedEffect()
const main = { "3": "./main.js", "4": "../v4/cli/main.js" }[version?.split(".")[0] ?? ""]

if (main) await import(new URL(main, import.meta.url).href)
else {
  process.stderr.write(
    `effect-ldap needs Effect 3 or 4 beside it and found ${version ?? "none"}: run \`npm install effect\`.\n`
  )
  process.exitCode = 1
}
