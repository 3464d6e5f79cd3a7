// Builds dist/: declarations by tsc, and the code as a bundle, which Node loads much faster than some 200 small files.
import { build } from "esbuild"
import { execFileSync } from "node:child_process"
import { rmSync } from "node:fs"
import { createRequire } from "node:module"

rmSync("dist", { recursive: true, force: true })

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc")
execFileSync(process.execPath, [tsc, "-p", "tsconfig.build.json", "--emitDeclarationOnly"], { stdio: "inherit" })

await build({
  entryPoints: ["src/index.ts", "src/testing/index.ts"],
  outdir: "dist",
  bundle: true,
  // The two entry points must share one copy of each class and service.
  splitting: true,
  chunkNames: "shared",
  packages: "external",
  platform: "node",
  format: "esm",
  target: "node20"
})
