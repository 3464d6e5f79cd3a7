import type { NonEmptyReadonlyArray } from "effect4/Array"
import * as Cause from "effect4/Cause"
import * as Channel from "effect4/Channel"
import * as Effect from "effect4/Effect"
import * as Pull from "effect4/Pull"
import * as Stream from "effect4/Stream"

export const isStream: (value: unknown) => boolean = Stream.isStream

export const expandChunks = <In, A, E, R, E2, R2>(
  input: Stream.Stream<In, E, R>,
  onChunk: (chunk: ReadonlyArray<In>) => Iterator<Stream.Stream<A, E2, R2>>,
  onEnd: () => Stream.Stream<A, E2, R2>
): Stream.Stream<A, E | E2, R | R2> =>
  Stream.transformPull(input, (pullInput, scope) =>
    Effect.sync(() => {
      type Output = Pull.Pull<NonEmptyReadonlyArray<A>, E | E2, void, R2>
      let streams: Iterator<Stream.Stream<A, E2, R2>> = [].values()
      let current: Output | undefined
      let hasEnded = false
      const goOn = (from: typeof streams): Output => ((streams = from), pull)
      const readOn = Pull.matchEffect(pullInput, {
        onSuccess: (chunk) => goOn(onChunk(chunk)),
        onFailure: Effect.failCause,
        onDone: () => ((hasEnded = true), goOn([onEnd()].values()))
      }) as Output
      const pull: Output = Effect.suspend(() => {
        if (current) return Pull.catchDone(current, () => ((current = undefined), pull))
        const next = streams.next()
        if (next.done) return hasEnded ? Cause.done() : readOn
        return Effect.flatMap(Channel.toPullScoped(next.value.channel, scope), (opened) => ((current = opened), pull))
      })
      return pull
    })
  )
