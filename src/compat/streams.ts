import * as Channel from "effect/Channel"
import type * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

/** On Effect 3 an Effect is a Stream of one item. */
export const isStream = (value: unknown): boolean => Stream.StreamTypeId in Object(value) || Effect.isEffect(value)

/**
 * Runs the streams that each chunk gives, one by one, and then the last. It is written for each Effect, because
 * `Stream.flatMap` and `concat` take two to three times the CPU when the chunks are small.
 */
export const expandChunks = <In, A, E, R, E2, R2>(
  input: Stream.Stream<In, E, R>,
  onChunk: (chunk: Chunk.Chunk<In>) => Iterator<Stream.Stream<A, E2, R2>>,
  onEnd: () => Stream.Stream<A, E2, R2>
): Stream.Stream<A, E | E2, R | R2> => {
  type Output<Input = unknown, Failure = unknown> = Channel.Channel<
    Chunk.Chunk<A>,
    Input,
    E | E2,
    Failure,
    unknown,
    unknown,
    R2
  >
  const emit = (streams: Iterator<Stream.Stream<A, E2, R2>>): Output =>
    Channel.suspend(() => {
      const next = streams.next()
      return next.done ? Channel.void : Channel.flatMap(Stream.toChannel(next.value), () => emit(streams))
    })
  const readOn: Output<Chunk.Chunk<In>, E> = Channel.readWithCause({
    onInput: (chunk: Chunk.Chunk<In>) => Channel.flatMap(emit(onChunk(chunk)), () => readOn),
    onFailure: Channel.failCause<E>,
    onDone: () => Stream.toChannel(onEnd())
  })
  return Stream.pipeThroughChannel(input, readOn)
}
