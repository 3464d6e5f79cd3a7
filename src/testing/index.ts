export type { TestCertificate } from "./server/certificate.js"
export type { FailureOptions, FailureTag } from "./server/faults.js"
export * from "./TestDirectory.js"
