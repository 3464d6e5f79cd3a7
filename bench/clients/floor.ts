// The bare session under Effect: the least that an Effect client does.
import * as Effect from "effect/Effect"
import * as Entry from "../../src/model/Entry.js"
import * as Requests from "../../src/protocol/requests.js"
import { sumInFibers } from "../connected.js"
import * as People from "../people.js"
import { byUid, onSession, searchPeople } from "../session.js"
import { serve, sumOver } from "../task.js"

await serve({
  /** Each is one Effect that can be interrupted. */
  lookUp: onSession((ask, task) => {
    const asEffect = (n: number): Effect.Effect<number> =>
      Effect.async((resume) => {
        ask(searchPeople(byUid(n, task)), (weight) => resume(Effect.succeed(weight)))
        return Effect.void
      })
    return Effect.runPromise(sumInFibers(task, asEffect))
  }),

  /** The entries are made first, as they must be for `addMany`. */
  add: onSession((ask, task) => {
    const entries = Array.from({ length: task.count }, (_, n) =>
      Entry.make(People.dnOf(n, People.newcomers), People.attributesOf(n))
    )
    return sumOver(task, (n) => new Promise((done) => ask(Requests.add(entries[n].dn, entries[n].attributes), done)))
  })
})
