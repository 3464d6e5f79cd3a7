import type { ResolveHook } from "node:module"
import { isAbsolute } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { forEffect4 } from "./resolve.js"

export const resolve: ResolveHook = (specifier, context, next) => {
  const importer = context.parentURL?.startsWith("file:") ? fileURLToPath(context.parentURL) : undefined
  const target = (importer && forEffect4(specifier, importer)) ?? specifier
  return next(isAbsolute(target) ? pathToFileURL(target).href : target, context)
}
