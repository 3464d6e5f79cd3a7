import { expect, it } from "@effect/vitest"
import { compile } from "../support/compile.js"

it("holds the API to its type tests", async () => {
  expect(await compile({ files: ["test/types/errors.types.ts"] })).toBe("")
}, 180_000)
