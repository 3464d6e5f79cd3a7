import type { ResultName } from "../errors/resultTable.js"

/** Thrown inside an operation, and sent to the client as its result. */
export class Refusal {
  constructor(
    readonly result: ResultName,
    readonly diagnostic: string,
    readonly matchedDn: string = ""
  ) {}
}

export const unsupported = (what: string, result: ResultName = "UnwillingToPerform"): Refusal =>
  new Refusal(result, `the test directory does not support ${what}`)
