// Follows the README and docs/getting-started.md word for word in empty folders, from the packed package, on Effect 3 and
// on Effect 4, and runs the settings for Jest that docs/troubleshooting.md gives.
import { deepStrictEqual, match, ok } from "node:assert"
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { envFor, environment } from "../test/support/examples.js"
import { codeBlocks, fencedBlocks, fileOf, namedBlocks, patternOf } from "../test/support/markdown.js"
import { run, runOrThrow, stdoutOf } from "../test/support/run.js"
import { type Slapd, startSlapd } from "../test/support/slapd.js"

const [readme, tutorial, troubleshooting] = await Promise.all(
  ["README.md", "docs/getting-started.md", "docs/troubleshooting.md"].map((path) => readFile(path, "utf8"))
)
const scratch = await mkdtemp(join(tmpdir(), "effect-ldap-manual-"))

interface Reader {
  readonly tarball: string
  readonly effect: 3 | 4
  readonly slapd: Slapd
}

/** A page as a reader with this Effect takes it, with the tarball for the published package. */
const asRead = (page: string, { effect, tarball }: Reader): string => {
  const text = page.replaceAll("npm install effect-ldap ", `npm install ${tarball} `)
  if (effect === 3) return text
  return text.replace(/effect@3 @effect\/platform@[\d.]+/, "effect@4").replaceAll('from "effect-ldap', "$&/v4")
}

const shell = async (script: string, cwd: string, env: Record<string, string> = {}): Promise<string> =>
  stdoutOf(script, await run("bash", ["-ec", script], { cwd, env: environment({ ...env, NO_COLOR: "1" }) }))

const emptyFolder = (): Promise<string> => mkdtemp(join(scratch, "project-"))

const followTutorial = async (reader: Reader): Promise<void> => {
  const { slapd } = reader
  const cwd = await emptyFolder()
  const blocks = fencedBlocks(asRead(tutorial, reader))
  const overTls = { ...envFor(slapd), LDAP_URL: slapd.ldapsUrl, LDAP_CA_PATH: slapd.caFile }
  // Each step runs for a reader with no server and, from the step that names one, for a reader with one.
  let environments: Array<Record<string, string>> = [{}]
  let compared = 0
  for (const [index, { language, text }] of blocks.entries()) {
    if (language === "ts") await writeFile(join(cwd, fileOf(text)!), text)
    else if (text.includes("export LDAP_URL")) environments = [{}, overTls]
    else if (language === "sh") {
      const shown = blocks[index + 1]?.language === "text" ? blocks[index + 1].text : undefined
      for (const env of text.includes("effect-ldap check") ? [overTls] : environments) {
        const output = (await shell(text, cwd, env)).trim()
        if (shown) match(output, patternOf(shown.replace("ldaps://ldap.example.com:636", slapd.ldapsUrl)))
      }
      if (shown) compared++
    }
  }
  deepStrictEqual(compared, codeBlocks(tutorial, "text").length)
}

const followReadme = async (reader: Reader): Promise<string> => {
  const cwd = await emptyFolder()
  const page = asRead(readme, reader)
  await shell(codeBlocks(page, "sh")[0].split("\n")[reader.effect - 3], cwd)
  const [script] = codeBlocks(page)
  await writeFile(join(cwd, fileOf(script)!), script)
  const output = await shell(/`(npx tsx .*?)`/.exec(page)![1], cwd, { ...envFor(reader.slapd), npm_config_yes: "true" })
  deepStrictEqual(output, "uid=ann,ou=People,dc=example,dc=com [ 'ann@example.com' ]\n")
  return cwd
}

const runJest = async (cwd: string, reader: Reader): Promise<void> => {
  await shell(codeBlocks(troubleshooting, "sh").join(""), cwd)
  const written = namedBlocks(asRead(tutorial, reader))
  const files = {
    ...namedBlocks(troubleshooting),
    "sample.ts": written["sample.ts"],
    "title.test.ts": written["title.test.ts"].replace(/.*"vitest"\n/, "").replace("./sample.js", "./sample")
  }
  for (const [name, text] of Object.entries(files)) await writeFile(join(cwd, name), text)
  match(await shell("npx jest 2>&1", cwd), /Tests: +1 passed/)
}

const sample = /const ldif = `\n(.*?)`/s.exec(tutorial)![1]
// Unlike a server, slapadd does not take the values of an entry's name from its DN.
const slapd = await startSlapd({ ldif: sample.replace(/^dn: (\w+)=(\w+).*\n/gm, "$&$1: $2\n") })
try {
  await runOrThrow("npm", ["pack", "--pack-destination", scratch])
  const tarball = join(scratch, (await readdir(scratch))[0])
  const before = await slapd.slapcat()
  for (const effect of [3, 4] as const) {
    const reader = { tarball, effect, slapd }
    await Promise.all([followTutorial(reader), followReadme(reader).then((cwd) => runJest(cwd, reader))])
    console.log(`The README, the tutorial and Jest work on Effect ${effect}.`)
  }
  ok(before === (await slapd.slapcat()), "A first step wrote to the server.")
} finally {
  await slapd.stop()
  await rm(scratch, { recursive: true })
}
