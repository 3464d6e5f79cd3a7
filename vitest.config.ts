import { availableParallelism } from "node:os"
import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

const source = (path: string): string => fileURLToPath(new URL(`./src/${path}`, import.meta.url))

export default defineConfig({
  resolve: {
    alias: [
      { find: /^effect-ldap$/, replacement: source("index.ts") },
      { find: /^effect-ldap\/testing$/, replacement: source("testing/index.ts") }
    ]
  },
  test: {
    // The tests mostly wait for servers, so even two cores have room for two workers.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    testTimeout: 60_000,
    hookTimeout: 120_000,
    projects: [
      {
        extends: true,
        test: {
          name: "main",
          include: ["test/**/*.test.ts"],
          exclude: ["test/interop/**"],
          globalSetup: "test/support/setupOpenLdap.ts"
        }
      },
      {
        extends: true,
        test: { name: "interop", include: ["test/interop/**/*.test.ts"], globalSetup: "test/support/setupInterop.ts" }
      }
    ]
  }
})
