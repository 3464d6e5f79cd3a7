import * as Result from "effect4/Result"

export * from "effect4/Result"
export {
  fail as left,
  type Failure as Left,
  isFailure as isLeft,
  isSuccess as isRight,
  mapError as mapLeft,
  type Result as Either,
  succeed as right,
  type Success as Right
} from "effect4/Result"

export const match = <A, E, B, C = B>(
  self: Result.Result<A, E>,
  { onLeft, onRight }: { readonly onLeft: (error: E) => B; readonly onRight: (value: A) => C }
): B | C => (Result.isFailure(self) ? onLeft(self.failure) : onRight(self.success))
