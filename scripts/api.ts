// Writes the API reports in api/ from dist/. With --check it fails if they are out of date.
import { Extractor, ExtractorConfig, ExtractorLogLevel } from "@microsoft/api-extractor"
import { resolve } from "node:path"

const entryPoints = { "effect-ldap": "dist/index.d.ts", testing: "dist/testing/index.d.ts" }
const silent = { default: { logLevel: ExtractorLogLevel.None } }

for (const [name, path] of Object.entries(entryPoints)) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve("package.json"),
    configObject: {
      projectFolder: resolve("."),
      mainEntryPointFilePath: resolve(path),
      newlineKind: "lf",
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: "NodeNext", target: "ES2023", strict: true, skipLibCheck: true, types: ["node"] },
          files: [path]
        }
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve("api"),
        reportTempFolder: resolve(".tmp/api"),
        // The embedded directory only refers to the main entry point's types.
        includeForgottenExports: name === "effect-ldap"
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent }
    }
  })
  if (!Extractor.invoke(config, { localBuild: !process.argv.includes("--check") }).succeeded) {
    console.error(`The public API differs from api/${name}.api.md. If that is meant, run \`npm run api\`.`)
    process.exitCode = 1
  }
}
