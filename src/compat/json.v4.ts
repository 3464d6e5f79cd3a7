import * as Effect from "effect4/Effect"
import * as Schema from "effect4/Schema"
import * as AST from "effect4/SchemaAST"
import * as SchemaGetter from "effect4/SchemaGetter"
import * as SchemaIssue from "effect4/SchemaIssue"
import * as SchemaParser from "effect4/SchemaParser"
import { fromAst, unrefined } from "./schema.js"

export type Node = AST.AST

export const toCodec = <A, J>(node: Node): Schema.Codec<A, J> => fromAst(node)

export const text: Node = AST.string
export const number: Node = Schema.Finite.ast
export const boolean: Node = AST.boolean
export const anything: Node = AST.unknown

export const literal = (value: string): Node => new AST.Literal(value)

export const formatted = (format: string): Node => Schema.String.annotate({ format }).ast

export const union = (members: ReadonlyArray<Node>): Node =>
  members.length === 1 ? members[0] : Schema.Union(members.map(fromAst)).ast

export const list = (item: Node, nonEmpty = false): Node =>
  (nonEmpty ? Schema.NonEmptyArray(fromAst(item)) : Schema.Array(fromAst(item))).ast

export const struct = (fields: ReadonlyArray<readonly [name: string, node: Node, optional?: boolean]>): Node =>
  Schema.Struct(
    Object.fromEntries(
      fields.map(([name, node, optional]) => [name, optional ? Schema.optionalKey(fromAst(node)) : fromAst(node)])
    )
  ).ast

export const later = (name: string, node: () => Node): Node =>
  Schema.suspend(() => fromAst(node())).annotate({ identifier: name }).ast

export const passing = (expected: string, test: (input: unknown) => boolean): Node =>
  Schema.declare((input): input is unknown => test(input), { expected, description: expected }).ast

export type Step<In> = (input: In) => { readonly value: unknown } | { readonly refusal: string }

const getter = <In>(step: Step<In>): SchemaGetter.Getter<unknown, unknown> =>
  SchemaGetter.transformEffect((input) => {
    const output = step(input as In)
    return "value" in output
      ? Effect.succeed(output.value)
      : Effect.fail(new SchemaIssue.InvalidValue({ message: output.refusal }))
  })

export const converted = <J, A>(from: Node, to: Node, decode: Step<J>, encode: Step<A>): Node =>
  fromAst(from).pipe(Schema.decodeTo(fromAst(to), { decode: getter(decode), encode: getter(encode) })).ast

export type TypeKind = "literal" | "plain" | "bigint" | "date" | "bytes" | "other"

const kindOf = (type: Node): TypeKind => {
  const ifPlain = (parts: ReadonlyArray<Node>): TypeKind =>
    parts.map(kindOf).every((kind) => kind === "plain" || kind === "literal") ? "plain" : "other"
  switch (type._tag) {
    case "Literal":
      return typeof type.literal === "bigint" ? "bigint" : "literal"
    case "Null":
      return "literal"
    case "String":
    case "Number":
    case "Boolean":
    case "TemplateLiteral":
    case "Enum":
      return "plain"
    case "BigInt":
      return "bigint"
    case "Union":
      return ifPlain(type.types)
    case "Arrays":
      return ifPlain([...type.elements, ...type.rest])
    case "Objects":
      return ifPlain([...type.propertySignatures, ...type.indexSignatures].map((property) => property.type))
    case "Declaration": {
      const is = SchemaParser.is(fromAst(unrefined(type)))
      return is({}) ? "other" : is(new Date(0)) ? "date" : is(new Uint8Array()) ? "bytes" : "other"
    }
    default:
      return "other"
  }
}

export const typesOf = (codec: Node): ReadonlyArray<{ readonly kind: TypeKind; readonly type: Node }> => {
  const type = AST.toType(codec)
  return AST.isUnion(type) && !type.checks ? type.types.flatMap(typesOf) : [{ kind: kindOf(type), type }]
}
