// The bare session, with each look-up as one Effect that can be interrupted: the least that an Effect client does.
import * as Effect from "effect/Effect"
import { sumInFibers } from "../connected.js"
import { onSession } from "../session.js"
import { serve } from "../task.js"

await serve({
  lookUp: onSession((lookUp, task) => {
    const asEffect = (n: number): Effect.Effect<number> =>
      Effect.async((resume) => {
        lookUp(n, (weight) => resume(Effect.succeed(weight)))
        return Effect.void
      })
    return Effect.runPromise(sumInFibers(task, asEffect))
  })
})
