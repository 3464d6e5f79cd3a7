// Uses the package as a newcomer would: installs it outside the checkout, from a tarball and from git (HEAD), then
// type-checks the README's first example there and runs it against a real server.
import { deepStrictEqual, match } from "node:assert"
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { envFor } from "../test/support/examples.js"
import { codeBlocks } from "../test/support/markdown.js"
import { runOrThrow } from "../test/support/run.js"
import { defaultSeed, startSlapd } from "../test/support/slapd.js"

const readme = await readFile("README.md", "utf8")
const peers = /^npm install effect-ldap (.*)$/m.exec(readme)![1].split(" ")
const { devDependencies } = JSON.parse(await readFile("package.json", "utf8"))
const tools = ["typescript", "@types/node"].map((name) => `${name}@${devDependencies[name]}`)
const jensen = "uid=ann,ou=people,dc=example,dc=com"

// Its export has an inferred type, which a library's own declarations must be able to name.
const secondEntryPoint = `import { Effect } from "effect"
import { LdapExpress } from "effect-ldap"
import { TestDirectory } from "effect-ldap/testing"

export const found = Effect.flatMap(LdapExpress, (ldap) => ldap.search())
const directory = TestDirectory.layer({ ldif: "dn: dc=example\\nobjectClass: domain\\n" })
console.log((await Effect.runPromise(Effect.provide(found, directory)))[0].dn)
`

const compilerOptions = {
  module: "NodeNext",
  target: "ES2022",
  strict: true,
  declaration: true,
  skipLibCheck: true,
  types: ["node"]
}

const tryOut = async (cwd: string, source: string): Promise<void> => {
  await mkdir(cwd)
  await writeFile(join(cwd, "package.json"), JSON.stringify({ private: true, type: "module" }))
  await writeFile(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }))
  await writeFile(join(cwd, "main.ts"), codeBlocks(readme)[0])
  await writeFile(join(cwd, "embedded.ts"), secondEntryPoint)
  await runOrThrow("npm", ["install", source, ...peers, ...tools], { cwd })
  await runOrThrow("npx", ["tsc"], { cwd })
  deepStrictEqual(await runOrThrow("node", ["embedded.js"], { cwd }), "dc=example\n")
  const slapd = await startSlapd({
    ldif: `${defaultSeed}dn: ${jensen}\nobjectClass: inetOrgPerson\ncn: Ann Jensen\nsn: Jensen\n`
  })
  try {
    match(await runOrThrow("node", ["main.js"], { cwd, env: envFor(slapd) }), /1 updated, 0 failed/)
    deepStrictEqual(await slapd.dns("(title=Engineer)"), [jensen])
  } finally {
    await slapd.stop()
  }
}

const scratch = await mkdtemp(join(tmpdir(), "effect-ldap-package-"))
try {
  await runOrThrow("npm", ["pack", "--pack-destination", scratch])
  const tarball = join(scratch, (await readdir(scratch))[0])
  await runOrThrow("npx", ["publint", "--strict", tarball])
  await runOrThrow("npx", ["attw", "--profile", "esm-only", tarball])
  console.log("publint and attw are clean.")
  await tryOut(join(scratch, "from-tarball"), tarball)
  console.log("It works from a tarball.")
  await tryOut(join(scratch, "from-git"), `git+${pathToFileURL(resolve("."))}`)
  console.log("It works from git.")
} finally {
  await rm(scratch, { recursive: true })
}
