import { setTimeout as sleep } from "node:timers/promises"

/** Polls until the condition holds, and throws if it still does not after `timeout` milliseconds. */
export const waitUntil = async (condition: () => boolean | Promise<boolean>, timeout = 30_000): Promise<void> => {
  const deadline = performance.now() + timeout
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still false after ${timeout} ms: ${condition.toString()}`)
    await sleep(10)
  }
}
