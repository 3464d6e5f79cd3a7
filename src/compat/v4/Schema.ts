export * from "effect4/Schema"
export type { Codec as Schema } from "effect4/Schema"
