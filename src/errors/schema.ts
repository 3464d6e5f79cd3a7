import * as Data from "./data.js"
import { quote } from "./attempt.js"

interface SchemaFault {
  /** The entry that was read, where there was one. */
  readonly dn?: string | undefined
  readonly reason: string
}

/** A server, an entry or a file gave no schema at all, or the schema lacks a class that was asked for. */
export class InvalidSchema extends Data.TaggedError("InvalidSchema")<SchemaFault & { readonly message: string }> {
  constructor(fault: SchemaFault) {
    super({
      ...fault,
      message: `Could not use the schema${fault.dn ? ` of ${quote(fault.dn)}` : ""}: ${fault.reason}.`
    })
  }
}

interface DecodeFault {
  readonly dn: string
  /** The model's name for the attribute. */
  readonly field: string
  readonly attribute: string
  readonly reason: string
}

/** An entry does not fit a model. */
export class DecodeFailed extends Data.TaggedError("DecodeFailed")<DecodeFault & { readonly message: string }> {
  constructor(fault: DecodeFault) {
    const what = `${fault.attribute ? `the attribute ${quote(fault.attribute)} of ` : ""}${quote(fault.dn)}`
    super({ ...fault, message: `Could not decode ${what}: ${fault.reason}.` })
  }
}
