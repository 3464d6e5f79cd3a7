import * as Clock from "effect4/Clock"
import * as Context from "effect4/Context"

export * from "effect4/Clock"

export const make = (): Clock.Clock => Context.get(Context.empty(), Clock.Clock)
