/**
 * A function for one call, which then lets go of all that it refers to.
 *
 * Effect keeps what is given to `async`, `uninterruptibleMask` and `restore` in closures that V8 allocates straight
 * into the old generation. Handed to them in this form, a finished operation can still be collected young.
 */
export const forgetful = <A, B>(body: ((argument: A) => B) | undefined): ((argument: A) => B) => {
  return (argument) => {
    const call = body!
    body = undefined
    return call(argument)
  }
}
