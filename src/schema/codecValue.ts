// `effect/Schema` brings fast-check with it and adds half again to a script's start, so our codecs are put together
// from SchemaAST, which is all that a Schema wraps.
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Pipeable from "effect/Pipeable"
import type * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import type * as FastCheck from "effect/FastCheck"
import { quote } from "../errors/attempt.js"
import { type States, statesAnnotation } from "./states.js"

const annotationId = (key: string | symbol): string | symbol => {
  if (key === "jsonSchema") return AST.JSONSchemaAnnotationId
  const id: unknown = typeof key === "string" && Reflect.get(AST, `${key[0].toUpperCase()}${key.slice(1)}AnnotationId`)
  return typeof id === "symbol" ? id : key
}

class CodecValue extends Pipeable.Class() {
  constructor(readonly ast: AST.AST) {
    super()
  }

  get [Symbol.for("effect/Schema")](): object {
    return {}
  }

  annotations(given: object): CodecValue {
    const byId = Reflect.ownKeys(given).map((key) => [annotationId(key), Reflect.get(given, key)])
    return new CodecValue(AST.annotations(this.ast, Object.fromEntries(byId)))
  }

  override toString(): string {
    return String(this.ast)
  }
}

/** What `Schema.make` does. */
export const fromAst = <A, I = A>(ast: AST.AST): Schema.Schema<A, I> =>
  new CodecValue(ast) as unknown as Schema.Schema<A, I>

const instances = <A>(
  name: string,
  is: (input: unknown) => input is A,
  arbitrary: (fc: typeof FastCheck) => FastCheck.Arbitrary<A>,
  same: (a: A, b: A) => boolean
): Schema.Schema<A> => {
  const parse = () => (input: unknown, _: unknown, ast: AST.Declaration) =>
    is(input) ? ParseResult.succeed(input) : ParseResult.fail(new ParseResult.Type(ast, input))
  return fromAst(
    new AST.Declaration([], parse, parse, {
      [AST.IdentifierAnnotationId]: name,
      [AST.ArbitraryAnnotationId]: () => arbitrary,
      [AST.EquivalenceAnnotationId]: () => same,
      [AST.PrettyAnnotationId]: () => String
    })
  )
}

export const strings: Schema.Schema<string> = fromAst(AST.stringKeyword)
export const numbers: Schema.Schema<number> = fromAst(AST.numberKeyword)
export const bigints: Schema.Schema<bigint> = fromAst(AST.bigIntKeyword)
export const booleans: Schema.Schema<boolean> = fromAst(AST.booleanKeyword)

export const dates: Schema.Schema<Date> = instances(
  "Date",
  (input) => input instanceof Date,
  (fc) =>
    fc.date({ min: new Date("0000-01-01T00:00:00Z"), max: new Date("9999-12-31T23:59:59Z"), noInvalidDate: true }),
  (a, b) => a.getTime() === b.getTime()
)

export const byteArrays: Schema.Schema<Uint8Array> = instances(
  "Uint8Array",
  (input) => input instanceof Uint8Array,
  (fc) => fc.uint8Array(),
  (a, b) => Buffer.compare(a, b) === 0
)

export const arraysOf = <A>(item: Schema.Schema<A>): Schema.Schema<ReadonlyArray<A>> =>
  fromAst(new AST.TupleType([], [new AST.Type(item.ast)], true))

interface Conversion<A, I> {
  readonly name: string
  /** What a good value is, to follow the word "expected". */
  readonly expected: string
  readonly states?: States
  readonly from: Schema.Schema<I>
  readonly to: Schema.Schema<A>
  /** Both give undefined for a value that they refuse. */
  readonly decode: (encoded: I) => A | undefined
  readonly encode: (value: A) => I | undefined
}

export const makeCodec = <A, I>({
  decode,
  encode,
  expected,
  from,
  name,
  states,
  to
}: Conversion<A, I>): Schema.Schema<A, I> => {
  const step =
    <In, Out>(convert: (input: In) => Out | undefined) =>
    (input: In, _: unknown, ast: AST.Transformation): Either.Either<Out, ParseResult.ParseIssue> => {
      const output = convert(input)
      if (output !== undefined) return Either.right(output)
      return Either.left(new ParseResult.Type(ast, input, `expected ${expected}, got ${quote(String(input))}`))
    }
  const transformation = new AST.FinalTransformation(step(decode), step(encode))
  return fromAst(
    new AST.Transformation(from.ast, to.ast, transformation, {
      [AST.IdentifierAnnotationId]: name,
      ...(states && { [statesAnnotation]: states })
    })
  )
}
