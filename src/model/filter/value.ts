import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import { type Data, DataClass } from "../data.js"
import type { Value } from "../value.js"
import { formatFilter, printFilter } from "./format.js"
import type { Filter } from "./node.js"

class FilterValue extends DataClass {
  [Equal.symbol](this: Filter, that: Equal.Equal): boolean {
    return isFilter(that) && formatFilter(this) === formatFilter(that)
  }

  [Hash.symbol](this: Filter): number {
    return Hash.string(formatFilter(this))
  }

  toJSON(this: Filter): unknown {
    return printFilter(this)
  }

  override toString(this: Filter): string {
    return printFilter(this)
  }
}

export const isFilter = (value: unknown): value is Filter => value instanceof FilterValue

type Fields<F> = F extends unknown ? Omit<F, keyof Data> : never

export const makeFilter = <Name extends string>(fields: Fields<Filter<Name>>): Filter<Name> =>
  Object.assign(new FilterValue(), fields) as unknown as Filter<Name>

/** The protocol has no empty substring, and one with no parts left only asks for presence. */
export const makeSubstring = <Name extends string>(
  attribute: Name,
  initial: Value | undefined,
  middle: ReadonlyArray<Value>,
  final: Value | undefined
): Filter<Name> => {
  const ends = { initial: initial === "" ? undefined : initial, final: final === "" ? undefined : final }
  const any = middle.filter((part) => part !== "")
  return ends.initial === undefined && ends.final === undefined && any.length === 0
    ? makeFilter<Name>({ _tag: "Present", attribute })
    : makeFilter<Name>({ _tag: "Substring", attribute, any, ...ends })
}

/** A filter that matches no one, has text that does not parse, and is refused for this reason. */
export const refusedFilter = <Name extends string>(attribute: Name, refusal: string): Filter<Name> =>
  Object.assign(makeFilter<Name>({ _tag: "Present", attribute }), { refusal })
