import * as Schema4 from "effect4/Schema"

export const Schema = {
  ...Schema4,
  decodeEither: Schema4.decodeResult,
  decodeUnknownEither: Schema4.decodeUnknownResult,
  encodeEither: Schema4.encodeResult,
  equivalence: Schema4.toEquivalence,
  between: (minimum: number, maximum: number) => Schema4.check(Schema4.isBetween({ minimum, maximum })),
  compose: (from: any, to: any) => from.pipe(Schema4.decodeTo(to)),
  DateFromNumber: Schema4.DateFromMillis,
  filter: (test: (value: any) => boolean | string) => Schema4.check(Schema4.makeFilter(test)),
  greaterThan: (bound: number) => Schema4.check(Schema4.isGreaterThan(bound)),
  Literal: (...words: Array<string>) => Schema4.Literals(words),
  parseJson: (schema: any = Schema4.Unknown) => Schema4.fromJsonString(schema),
  positive: () => Schema4.check(Schema4.isGreaterThan(0)),
  Redacted: Schema4.RedactedFromValue,
  Uint8ArrayFromSelf: Schema4.Uint8Array
}
