export type { Failure, FailureOptions } from "./server/faults.js"
export * from "./TestDirectory.js"
