import { formatJson } from "effect4/Formatter"

export * from "effect4/Inspectable"

export const format = (value: unknown): string => formatJson(value, { space: 2 })
