import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Request from "effect/Request"
import * as RequestResolver from "effect/RequestResolver"

/**
 * Lets `{ batching: true }` gather calls, and runs each group's keys together. `run` may get a fiber that is not the
 * caller's, so the group must carry all that it needs.
 */
export const batchable = <Group, Key, A, E>(
  run: (group: Group, keys: ReadonlyArray<Key>) => Effect.Effect<Exit.Exit<A, E>>
): ((group: Group, key: Key) => Effect.Effect<A, E>) => {
  interface Call extends Request.Request<A, E> {
    readonly group: Group
    readonly key: Key
  }

  const resolve = ([group, calls]: [Group, ReadonlyArray<Call>]): Effect.Effect<void> =>
    Effect.flatMap(
      run(
        group,
        calls.map(({ key }) => key)
      ),
      (exit) => Effect.forEach(calls, (call) => Request.complete<Request.Request<A, E>>(call, exit), { discard: true })
    )

  const resolver = RequestResolver.makeBatched((calls: ReadonlyArray<Call>) => {
    const groups = new Map<Group, Array<Call>>()
    for (const call of calls) if (!groups.get(call.group)?.push(call)) groups.set(call.group, [call])
    return groups.size === 1
      ? resolve([calls[0].group, calls])
      : Effect.forEach(groups, resolve, { concurrency: "unbounded", discard: true })
  })

  const makeCall = Request.of<Call>()
  return (group, key) => Effect.withRequestCaching(Effect.request(makeCall({ group, key }), resolver), false)
}
