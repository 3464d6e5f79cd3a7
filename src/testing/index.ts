export type { FailureOptions, FailureTag } from "./server/faults.js"
export * from "./TestDirectory.js"
