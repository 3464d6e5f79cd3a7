// Effect 4's Streams carry arrays.
export { every, forEach } from "effect4/Array"

export type Chunk<A> = ReadonlyArray<A>

export const unsafeFromArray = <A>(items: ReadonlyArray<A>): Chunk<A> => items

export const toReadonlyArray = <A>(items: Chunk<A>): ReadonlyArray<A> => items
