import * as ConfigProvider from "effect4/ConfigProvider"
import * as Context from "effect4/Context"
import * as Effect from "effect4/Effect"
import * as Layer from "effect4/Layer"

const { ConfigProvider: CurrentProvider } = ConfigProvider

/** It reads the environment once, and takes an empty variable for one that is not set. */
const defaultProvider = Context.get(Context.empty(), CurrentProvider)

export const withLiveEnvironment = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(CurrentProvider, (provider) =>
    provider === defaultProvider
      ? Effect.provideService(effect, CurrentProvider, ConfigProvider.fromEnv({ preserveEmptyStrings: true }))
      : effect
  )

/** One layer for each provider. `Layer.fresh` would also give each of its users under one provider a pool of its own. */
export const layerFromConfig = <A, E>(make: () => Layer.Layer<A, E>): Layer.Layer<A, E> => {
  const layers = new WeakMap<ConfigProvider.ConfigProvider, Layer.Layer<A, E>>()
  return Layer.fromBuild((memoMap, scope) =>
    Effect.flatMap(CurrentProvider, (provider) => {
      if (!layers.has(provider)) layers.set(provider, Layer.suspend(make))
      return Layer.buildWithMemoMap(layers.get(provider)!, memoMap, scope)
    })
  )
}
