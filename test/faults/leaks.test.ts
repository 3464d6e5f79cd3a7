import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Scope } from "effect"
import { connect, sharedSlapd } from "../support/directory.js"
import { noTimerLeft, watchedRelay } from "./leaks.js"

const slapd = sharedSlapd()

it.scopedLive("the checks for leaks notice a client that outlives them", () =>
  Effect.gen(function* () {
    const outer = yield* Effect.scope
    const exit = yield* Effect.gen(function* () {
      yield* noTimerLeft
      const { url } = yield* watchedRelay(slapd.port)
      yield* Scope.extend(connect(slapd, { url }), outer)
    }).pipe(Effect.scoped, Effect.exit)
    const complaints = Exit.isFailure(exit) ? Cause.pretty(exit.cause) : ""
    expect(complaints).toContain("sockets left")
    expect(complaints).toContain("timers left")
  })
)
