import { Effect } from "effect"
import { type Relay, startRelay } from "../../test/support/relay.js"
import type { Slapd } from "../../test/support/slapd.js"

/** A server, and the relay by which the client reaches it. Replication does not pass the relay. */
interface Site {
  readonly slapd: Slapd
  readonly relay: Relay
}

export const relayedSite = (slapd: Slapd) =>
  Effect.acquireRelease(
    Effect.promise(async (): Promise<Site> => ({ slapd, relay: await startRelay(slapd.port) })),
    ({ relay }) => Effect.promise(() => relay.stop())
  )

const pause = (millis: number) => new Promise((resolve) => setTimeout(resolve, millis))

const restartAfter =
  (signal: "SIGTERM" | "SIGKILL") =>
  ({ slapd }: Site) =>
    slapd.halt(signal).then(() => slapd.start())

/** Each has undone itself when it resolves. */
const kinds: Record<string, (site: Site) => Promise<unknown>> = {
  cut: async ({ relay }) => relay.cut("FIN"),
  crash: restartAfter("SIGKILL"),
  reset: async ({ relay }) => relay.cut("RST"),
  refusal: async ({ relay }) => {
    relay.refuse()
    relay.cut()
    await pause(1000)
    await relay.accept()
  },
  garbage: async ({ relay }) => relay.inject(Buffer.alloc(64, 0x41)),
  restart: restartAfter("SIGTERM"),
  // Longer than the client's timeout.
  stall: async ({ relay }) => {
    relay.stall()
    await pause(2500)
    relay.resume()
  }
}

/** Applies each kind of fault in turn to the server that has most connections, until it is interrupted. */
export const injectFaults = (sites: ReadonlyArray<Site>, seconds: number, counts: Map<string, number>) =>
  Effect.forever(
    Effect.forEach(Object.entries(kinds), ([name, fault]) =>
      Effect.promise(() => {
        counts.set(name, (counts.get(name) ?? 0) + 1)
        return fault(sites.toSorted((a, b) => b.relay.open - a.relay.open)[0])
      }).pipe(Effect.uninterruptible, Effect.delay(seconds * 1000))
    )
  )
