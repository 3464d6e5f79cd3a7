import * as Data from "./data.js"
import type * as Redacted from "effect/Redacted"
import { quote } from "./attempt.js"

interface LdifFault {
  /** The file's path, where one is known. */
  readonly file?: string | undefined
  /** Where the fault is, counted from 1. It is 0 for a fault in the options, when nothing was read. */
  readonly line: number
  /** The start of the offending line, with passwords masked. */
  readonly text: string
  readonly reason: string
  /** The record's DN, if reading came that far. */
  readonly dn?: string | undefined
  /** The whole record, for a file of rejects. It may hold passwords. One past the size limit is not kept. */
  readonly record?: Redacted.Redacted<Uint8Array> | undefined
}

const describe = ({ file, line, text, reason }: LdifFault): string => {
  const source = typeof file !== "string" ? "the LDIF" : quote(file)
  return `Could not read ${line === 0 ? source : `line ${line} of ${source}, ${quote(text)}`}: ${reason}.`
}

/** A record of an LDIF file is malformed, too large, or names a URL that could not be read. */
export class InvalidLdif extends Data.TaggedError("InvalidLdif")<LdifFault & { readonly message: string }> {
  constructor(fault: LdifFault) {
    super({ ...fault, message: describe(fault) })
  }
}
