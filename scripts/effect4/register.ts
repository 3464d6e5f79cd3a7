// Runs a program of this repository on Effect 4: node --import tsx --import ./scripts/effect4/register.ts program.ts
import module from "node:module"
import { resolve } from "./hooks.js"

// tsx uses synchronous hooks where Node has them, and ours must be of the same kind to run first.
const { registerHooks } = module as { registerHooks?: (hooks: object) => void }
if (registerHooks) registerHooks({ resolve })
else module.register("./hooks.ts", import.meta.url)
