// Where an import leads on Effect 4, for the bundler, Vitest and Node. tsconfig.v4.json says the same to the compiler.
import { existsSync } from "node:fs"
import { dirname, join, relative, resolve, sep } from "node:path"
import { fileURLToPath } from "node:url"

const root = fileURLToPath(new URL("../..", import.meta.url))

/** The modules of `@effect/platform` that the source imports, and their places in Effect 4. */
export const platformModules: Readonly<Record<string, string>> = {
  Error: "PlatformError",
  FileSystem: "FileSystem",
  HttpClient: "http/HttpClient",
  KeyValueStore: "persistence/KeyValueStore"
}

const standInsForTests: Readonly<Record<string, string>> = {
  effect: "effect",
  "@effect/vitest": "vitest",
  "@effect/platform": "platform",
  "@effect/platform-node": "platformNode"
}

const ifExists = (path: string): string | undefined => (existsSync(path) ? path : undefined)

/** A file of the project, a module of `effect4`, or undefined for an import that is the same on both. */
export const forEffect4 = (specifier: string, importer: string): string | undefined => {
  if (specifier.startsWith(".")) return ifExists(resolve(dirname(importer), specifier.replace(/(\.js)?$/, ".v4.ts")))
  const [, subpath] = /^effect-ldap\/v4(.*)/.exec(specifier) ?? []
  if (subpath !== undefined) return join(root, "src", subpath, "index.ts")
  const [folder] = relative(root, importer).split(sep)
  const [, name] = /^effect\/(.+)/.exec(specifier) ?? []
  const usesOldNames = ["src", "test", "scripts", "bench", ".tmp"].includes(folder)
  if (!usesOldNames) return name || specifier === "effect" ? specifier.replace("effect", "effect4") : undefined
  if (name) return ifExists(join(root, "src/compat/v4", `${name}.ts`)) ?? `effect4/${name}`
  if (specifier in standInsForTests) return join(root, "test/support/v4", `${standInsForTests[specifier]}.ts`)
  const moved = platformModules[specifier.replace("@effect/platform/", "")]
  return moved && `effect4/${moved}`
}
