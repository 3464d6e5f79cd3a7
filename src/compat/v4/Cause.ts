export * from "effect4/Cause"
export { findErrorOption as failureOption } from "effect4/Cause"
