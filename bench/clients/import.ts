import { readdirSync, readFileSync } from "node:fs"
import { serve } from "../task.js"

const built = readdirSync("dist").filter((name) => name.endsWith(".js"))
const code = built.map((name) => readFileSync(`dist/${name}`, "utf8")).join("\n")
for (const [, name] of code.matchAll(/^import .* from "(@?effect\/.*)";$/gm)) await import(name)

await serve({ importPackage: async () => Object.keys(await import("effect-ldap")).length })
