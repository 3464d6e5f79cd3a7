import { it } from "@effect/vitest"
import { Effect } from "effect"
import { makeSite } from "../contract/site.js"
import { expectEmptyGroupsToHold } from "../model/emptyGroups.js"
import { sharedDs389, sharedSamba } from "../support/sharedServers.js"

for (const [name, server] of Object.entries({ "389 DS": sharedDs389, Samba: sharedSamba })) {
  it.scopedLive(`an empty \`and\` or \`or\` means what it says on ${name}`, () =>
    Effect.gen(function* () {
      const site = yield* makeSite({ server })
      yield* site.seed({ Ann: "", Bob: "" })
      yield* expectEmptyGroupsToHold(site)
    })
  )
}
