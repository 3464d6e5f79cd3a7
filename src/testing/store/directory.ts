import type { SecureContext } from "node:tls"
import { quote } from "../../errors/attempt.js"
import type { Name, Vocabulary } from "../matching/vocabulary.js"
import { Refusal } from "../refusal.js"
import type { Changes } from "./changes.js"
import type { Tree } from "./tree.js"

/** All that the connections to one test directory share. */
export interface Directory {
  readonly vocabulary: Vocabulary
  readonly administrator: { readonly name: Name; readonly password: string }
  /** The entry of the password policy for those who name none. */
  readonly defaultPolicy: Name | undefined
  readonly computesMemberOf: boolean
  /** Undefined without a certificate. */
  readonly secureContext: SecureContext | undefined
  readonly changes: Changes
  tree: Tree
}

/** Throws InvalidDNSyntax. */
export const requireName = (vocabulary: Vocabulary, dn: string): Name => {
  const name = vocabulary.name(dn)
  if (name) return name
  throw new Refusal("InvalidDNSyntax", `${quote(dn)} is malformed, or has an unknown attribute or an unfit value`)
}
