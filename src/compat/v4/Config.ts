import * as Config4 from "effect4/Config"

export * from "effect4/Config"
export {
  Boolean as boolean,
  Duration as duration,
  Int as integer,
  Redacted as redacted,
  String as string
} from "effect4/Config"

export const literal =
  <const Words extends ReadonlyArray<string>>(...words: Words) =>
  (name: string): Config<Words[number]> =>
    Config4.Literals(words, name)

export type Config<A> = Config4.Config<A>
export declare namespace Config {
  type Wrap<A> = Config4.Wrap<A>
}
