import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as LogLevel from "effect/LogLevel"

export type Trace = ((line: string) => void) | undefined

/** A way to log messages from socket callbacks as this fiber would, or undefined unless it logs at Trace level. */
export const traceOf = <A, E>(fiber: Fiber.RuntimeFiber<A, E>): Trace => {
  if (fiber.getFiberRef(FiberRef.currentMinimumLogLevel).ordinal > LogLevel.Trace.ordinal) return undefined
  const asThisFiber = Effect.setFiberRefs(fiber.getFiberRefs())
  return (line) => void Effect.runFork(Effect.zipRight(asThisFiber, Effect.logTrace(`ldap ${line}`)))
}
