import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import type { Control as LdaptsControl } from "ldapts"
import type { RawControl } from "../errors/resultError.js"
import { Reader, Tag, Writer } from "./ber.js"
import { type Data, DataClass } from "./data.js"

/** A request or response control. */
export interface Control extends RawControl, Data {}

/** One of our controls, a plain object with the same fields, or one of ldapts's. */
export type ControlInput = RawControl | LdaptsControl

export const noControls: ReadonlyArray<Control> = []

const hex = (control: RawControl): string | undefined => control.value && Buffer.from(control.value).toString("hex")

export class ControlValue extends DataClass implements Control {
  constructor(
    readonly oid: string,
    readonly critical: boolean,
    readonly value: Uint8Array | undefined
  ) {
    super()
  }

  [Equal.symbol](that: Equal.Equal): boolean {
    return (
      that instanceof ControlValue &&
      this.oid === that.oid &&
      this.critical === that.critical &&
      hex(this) === hex(that)
    )
  }

  [Hash.symbol](): number {
    return Hash.string(this.oid)
  }

  // The value can be an entry with its password, as after a post-read, so only its size is printed.
  toJSON(): unknown {
    return { oid: this.oid, critical: this.critical, bytes: this.value?.length }
  }
}

export const readControl = (reader: Reader): Control => {
  const fields = reader.sequence()
  const oid = fields.string()
  const critical = fields.peek() === Tag.boolean && fields.boolean()
  return new ControlValue(oid, critical, fields.peek() === Tag.octets ? fields.octets() : undefined)
}

export const writeControl = (writer: Writer, { oid, critical, value }: RawControl): void => {
  writer.startSequence()
  writer.writeString(oid)
  if (critical) writer.writeBoolean(true)
  if (value !== undefined) writer.writeValue(value)
  writer.endSequence()
}

/** Input that is no control becomes one without an OID, which is refused when it is about to be sent. */
const toControl = (input: ControlInput): Control => {
  if (input instanceof ControlValue) return input
  try {
    if (!("write" in input)) return new ControlValue(input.oid, input.critical === true, input.value)
    const writer = new Writer()
    input.write(writer)
    return readControl(new Reader(writer.buffer))
  } catch {
    return new ControlValue("", true, undefined)
  }
}

export const toControls = (inputs: ReadonlyArray<ControlInput> | undefined): ReadonlyArray<Control> =>
  inputs === undefined ? noControls : Array.isArray(inputs) ? inputs.map(toControl) : [toControl(inputs as never)]
