import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"

export const loggingTo = (write: (message: unknown) => void): Layer.Layer<never> =>
  Logger.layer([Logger.make(({ message }) => write(message))])
