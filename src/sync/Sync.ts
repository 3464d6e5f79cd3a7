export type { Options } from "./options.js"
export { plan, type PlanError } from "./plan.js"
export type { Plan, Summary } from "./planValue.js"
