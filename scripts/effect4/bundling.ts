import type { Plugin } from "esbuild"
import { readdirSync, readFileSync } from "node:fs"
import { basename, join } from "node:path"
import { forEffect4 } from "./resolve.js"

const sourceIn = (folders: ReadonlyArray<string>): string =>
  folders
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)))
    .filter((path) => path.endsWith(".ts"))
    .map((path) => readFileSync(path, "utf8"))
    .join()

/** The names that are read from a module as `Effect.map`, or imported one by one. */
const namesUsed = (source: string, module: string): Set<string> => {
  const members = source.matchAll(new RegExp(`\\b${module}\\.(\\w+)`, "g"))
  const lists = source.matchAll(new RegExp(`import \\{([^}]*)\\} from "effect/${module}"`, "g"))
  return new Set([...members, ...lists].flatMap(([, names]) => names.match(/\w+/g) ?? []))
}

/** esbuild would copy the whole of an external `export *` at run time, which no user's bundler could shake. */
const withStarSpelledOut = async (path: string, source: string): Promise<string> => {
  const text = readFileSync(path, "utf8")
  const [star, real] = /^export \* from "(.*)"$/m.exec(text) ?? []
  if (!star) return text
  const used = namesUsed(source, basename(path, ".ts"))
  const isOwn = (name: string): boolean =>
    new RegExp(`^export (const|function) ${name}\\b| as ${name}( }|,|$)`, "m").test(text)
  const names = Object.keys(await import(real)).filter((name) => used.has(name) && !isOwn(name))
  return text.replace(star, `export { ${names.join(", ")} } from "${real}"`)
}

/** Bundles the code in `folders` for Effect 4, which the bundle imports as `packageName`. */
export const onEffect4 = (folders: ReadonlyArray<string>, packageName = "effect"): Plugin => ({
  name: "effect-4",
  setup(build) {
    const source = sourceIn(folders)
    build.onResolve({ filter: /^(\.|@?effect)/ }, ({ importer, kind, path: specifier }) => {
      if (kind === "entry-point") return undefined
      const path = forEffect4(specifier, importer) ?? specifier
      if (/^effect4\b/.test(path)) return { path: path.replace("effect4", packageName), external: true }
      if (path.startsWith("@effect/"))
        return { errors: [{ text: `${path} is for Effect 3 alone; use it in compat/.` }] }
      return path === specifier ? undefined : { path }
    })
    build.onLoad({ filter: /compat[\\/]v4[\\/]/ }, async ({ path }) => ({
      contents: await withStarSpelledOut(path, source),
      loader: "ts"
    }))
  }
})
