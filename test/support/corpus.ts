import { existsSync } from "node:fs"
import { join, resolve } from "node:path"

const existing = (path: string): string => {
  if (!existsSync(path)) throw new Error(`${path} does not exist: point LDAP_CORPUS at the corpus, or unset it.`)
  return path
}

/** The folder that LDAP_CORPUS names. Tests that need it use `describe.skipIf(corpusDir === undefined)`. */
export const corpusDir: string | undefined = process.env.LDAP_CORPUS
  ? existing(resolve(process.env.LDAP_CORPUS))
  : undefined

/** The path of a corpus file. Call it inside a test or hook: the body of a skipped `describe` still runs. */
export const corpusFile = (name: string): string => {
  if (corpusDir === undefined) throw new Error(`Set LDAP_CORPUS to the folder that holds ${name}.`)
  return existing(join(corpusDir, name))
}
