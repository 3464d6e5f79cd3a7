// Runs a program of this repository on Effect 4: node --import tsx --import ./scripts/effect4/register.ts program.ts
import { register } from "node:module"

register("./hooks.ts", import.meta.url)
