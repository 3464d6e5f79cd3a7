import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"

/** Hands each log message to `write`, in place of the default logger. */
export const loggingTo = (write: (message: unknown) => void): Layer.Layer<never> =>
  Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => write(message))
  )
