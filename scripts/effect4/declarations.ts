// tsc writes the Effect 4 build's declarations with the source's names. This puts Effect 4's own in their place.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { platformModules } from "./resolve.js"

const renamings: ReadonlyArray<readonly [RegExp, string]> = [
  [/"effect4\b/g, '"effect'],
  [/"effect\/ConfigError"/g, '"effect/Config"'],
  [/\* as Either from "effect\/Either"/g, '* as Result from "effect/Result"'],
  [/\bEither\.Either\b/g, "Result.Result"],
  [/\bConfig\.Config\.Wrap\b/g, "Config.Wrap"],
  [/\bDuration\.DurationInput\b/g, "Duration.Input"],
  [/\bEffect\.EffectTypeId\b/g, "Effect.TypeId"],
  [/\bMetric\.Metric\.Frequency<string>/g, "Metric.Frequency"],
  [/\bMetric\.Metric\.(?=[A-Z])/g, "Metric."],
  [/\bSchema\.Schema(?=<)/g, "Schema.Codec"],
  // In doc comments.
  [/\b([Aa])n Either\b/g, "$1 Result"],
  ...Object.entries(platformModules).map(
    ([old, now]) => [new RegExp(`"@effect/platform/${old}"`, "g"), `"effect/${now}"`] as const
  )
]

/** Copies the declarations that the entry points lead to, which are named without their ending. */
export const writeDeclarations = (from: string, to: string, entryPoints: ReadonlyArray<string>): void => {
  const modules = new Set(entryPoints.map((name) => join(name)))
  for (const name of modules) {
    const emitted = [`${name}.v4.d.ts`, `${name}.d.ts`].map((file) => join(from, file)).find(existsSync)!
    const text = renamings.reduce((old, [pattern, now]) => old.replace(pattern, now), readFileSync(emitted, "utf8"))
    for (const [, imported] of text.matchAll(/(?:from |import\()"(\.[^"]*)\.js"/g))
      modules.add(join(dirname(name), imported))
    mkdirSync(dirname(join(to, name)), { recursive: true })
    writeFileSync(join(to, `${name}.d.ts`), text)
  }
}
