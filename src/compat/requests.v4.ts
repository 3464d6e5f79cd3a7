import * as Effect from "effect4/Effect"
import type * as Exit from "effect4/Exit"

/** Effect 4 has no `batching` option: only calls that run at the same time can join, and they need no resolver. */
export const batchable =
  <Group, Key, A, E>(run: (group: Group, keys: ReadonlyArray<Key>) => Effect.Effect<Exit.Exit<A, E>>) =>
  (group: Group, key: Key): Effect.Effect<A, E> =>
    Effect.flatten(run(group, [key]))
