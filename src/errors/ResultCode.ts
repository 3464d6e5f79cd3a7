import * as Option from "effect/Option"
import { meaningOf, nameOf } from "./resultTable.js"

/** The name of a result code, which is also its error's tag: 32 is `NoSuchObject`. */
export const name = (code: number): Option.Option<string> => Option.fromNullable(nameOf(code))

/** What a result code means, in a few words. */
export const description = (code: number): Option.Option<string> => Option.fromNullable(meaningOf(code)?.description)
