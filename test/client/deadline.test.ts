import { expect, it, vi } from "@effect/vitest"
import { setTimeout as sleep } from "node:timers/promises"
import { Deadline } from "../../src/client/deadline.js"

const expiry = (millis: number): Promise<number> =>
  new Promise((resolve) => {
    const startedAt = performance.now()
    Deadline.since(startedAt, millis, {
      progressAt: () => startedAt,
      expire: () => resolve(performance.now() - startedAt)
    })
  })

it.each([5, 100])("a deadline of %i ms expires, and not early", async (millis) => {
  expect(await expiry(millis)).toBeGreaterThanOrEqual(millis)
})

it("deadlines still expire after fake timers have lost the one that they share", async () => {
  Deadline.armAll()
  vi.useFakeTimers({ toFake: ["setTimeout"] })
  const lost = expiry(100)
  vi.useRealTimers()
  await sleep(80)
  for (const waited of await Promise.all([lost, expiry(100)])) expect(waited).toBeGreaterThanOrEqual(100)
})
