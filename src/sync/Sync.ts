export type { Options } from "./options.js"
export { plan } from "./plan.js"
export type { PlanError } from "./planner.js"
export type { Plan, Summary } from "./planValue.js"
