// Some values of an attribute stand for a state, such as "never", and a server may hold one state in several forms.
import * as AST from "effect/SchemaAST"

/** What a codec says about the states among its values, in the server's terms. */
export interface States {
  /** The forms of each state. The codec reads the first. */
  readonly forms: ReadonlyArray<ReadonlyArray<string>>
  /** The least and the greatest value that is no state. */
  readonly least: string
  readonly greatest: string
}

export const statesAnnotation = Symbol.for("effect-ldap/States")

/** The states of a codec, or of the one that it refines or builds on. */
export const statesOf = (ast: AST.AST): States | undefined =>
  (ast.annotations[statesAnnotation] as States | undefined) ??
  (AST.isRefinement(ast) || AST.isTransformation(ast) ? statesOf(ast.from) : undefined)

export const formsOf = (states: States | undefined, value: unknown): ReadonlyArray<string> | undefined =>
  states?.forms.find((forms) => forms.includes(value as string))
