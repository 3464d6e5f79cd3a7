// All that the Schemas for JSON need of Effect's Schema. As for codecs, it is SchemaAST alone, which loads quickly.
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { fromAst } from "./schema.js"

/** A part of a Schema. */
export type Node = AST.AST

export const toCodec = <A, J>(node: Node): Schema.Schema<A, J> => fromAst(node)

export const text: Node = AST.stringKeyword
export const number: Node = AST.numberKeyword
export const boolean: Node = AST.booleanKeyword
export const anything: Node = AST.unknownKeyword

export const literal = (value: string): Node => new AST.Literal(value)

/** Text of a format that JSON Schema has a name for. */
export const formatted = (format: string): Node =>
  AST.annotations(text, { [AST.JSONSchemaAnnotationId]: { type: "string", format } })

export const union = (members: ReadonlyArray<Node>): Node => AST.Union.make(members)

export const list = (item: Node, nonEmpty = false): Node =>
  new AST.TupleType(nonEmpty ? [new AST.OptionalType(item, false)] : [], [new AST.Type(item)], true)

export const struct = (fields: ReadonlyArray<readonly [name: string, node: Node, optional?: boolean]>): Node =>
  new AST.TypeLiteral(
    fields.map(([name, node, optional = false]) => new AST.PropertySignature(name, node, optional, true)),
    []
  )

/** For a Schema that holds itself. */
export const later = (name: string, node: () => Node): Node =>
  new AST.Suspend(node, { [AST.IdentifierAnnotationId]: name })

/** The values that pass a test. A refusal does not quote the value. */
export const passing = (expected: string, test: (input: unknown) => boolean): Node => {
  const parse = () => (input: unknown, _: unknown, ast: AST.Declaration) =>
    test(input) ? Either.right(input) : Either.left(new ParseResult.Type(ast, undefined, `expected ${expected}`))
  return new AST.Declaration([], parse, parse, { [AST.DescriptionAnnotationId]: expected })
}

/** Gives the converted value, or says why there is none. */
export type Step<In> = (input: In) => { readonly value: unknown } | { readonly refusal: string }

export const converted = <J, A>(from: Node, to: Node, decode: Step<J>, encode: Step<A>): Node => {
  const run =
    <In>(step: Step<In>) =>
    (input: In, _: unknown, ast: AST.Transformation): Either.Either<unknown, ParseResult.ParseIssue> => {
      const output = step(input)
      return "value" in output
        ? Either.right(output.value)
        : Either.left(new ParseResult.Type(ast, undefined, output.refusal))
    }
  return new AST.Transformation(from, to, new AST.FinalTransformation(run(decode), run(encode)))
}

/** What a type is, as far as JSON cares. `plain` needs no conversion. */
export type TypeKind = "literal" | "plain" | "bigint" | "date" | "bytes" | "other"

const kindOf = (type: Node): TypeKind => {
  const ifPlain = (parts: ReadonlyArray<Node>): TypeKind =>
    parts.map(kindOf).every((kind) => kind === "plain" || kind === "literal") ? "plain" : "other"
  switch (type._tag) {
    case "Literal":
      return typeof type.literal === "bigint" ? "bigint" : "literal"
    case "StringKeyword":
    case "NumberKeyword":
    case "BooleanKeyword":
    case "TemplateLiteral":
    case "Enums":
      return "plain"
    case "BigIntKeyword":
      return "bigint"
    case "Refinement":
      return kindOf(type.from)
    case "Union":
      return ifPlain(type.types)
    case "TupleType":
      return ifPlain([...type.elements, ...type.rest].map((element) => element.type))
    case "TypeLiteral":
      return ifPlain([...type.propertySignatures, ...type.indexSignatures].map((property) => property.type))
    case "Declaration": {
      const is = ParseResult.is(fromAst(type))
      return is({}) ? "other" : is(new Date(0)) ? "date" : is(new Uint8Array()) ? "bytes" : "other"
    }
    default:
      return "other"
  }
}

/** The type that a codec decodes to, or each member of it if it is a union. */
export const typesOf = (codec: Node): ReadonlyArray<{ readonly kind: TypeKind; readonly type: Node }> => {
  const type = AST.typeAST(codec)
  return AST.isUnion(type) ? type.types.flatMap(typesOf) : [{ kind: kindOf(type), type }]
}
