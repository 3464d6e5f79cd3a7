import type * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

/** Reads Config from the environment as it is now, where an empty variable is set. Effect 3 does so anyway. */
export const withLiveEnvironment = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => effect

/** A layer that reads Config, and so must not be shared with a nested `provide` under another ConfigProvider. */
export const layerFromConfig = <A, E>(make: () => Layer.Layer<A, E>): Layer.Layer<A, E> => Layer.suspend(make)
