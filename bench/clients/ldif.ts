import { createRequire } from "node:module"
import { serve } from "../task.js"

// It ships no types.
const ldif = createRequire(import.meta.url)("ldif")

await serve({
  readLdif: async ({ file }) => {
    let sum = 0
    for (const { attributes } of ldif.parseFile(file).entries)
      for (const { value } of attributes) sum += value.value.length
    return sum
  }
})
