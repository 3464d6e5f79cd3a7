import { quote } from "../../errors/attempt.js"
import type { Name, Vocabulary } from "../matching/vocabulary.js"
import { Refusal } from "../refusal.js"
import type { Tree } from "./tree.js"

/** All that the connections to one test directory share. */
export interface Directory {
  readonly vocabulary: Vocabulary
  readonly administrator: { readonly name: Name; readonly password: string }
  tree: Tree
}

/** Throws InvalidDNSyntax. */
export const requireName = (vocabulary: Vocabulary, dn: string): Name => {
  const name = vocabulary.name(dn)
  if (name) return name
  throw new Refusal("InvalidDNSyntax", `${quote(dn)} is malformed, or has an unknown attribute or an unfit value`)
}
