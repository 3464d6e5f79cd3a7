/** What a client's process is asked to do. */
export interface Task {
  readonly url: string
  readonly caFile: string
  /** How many entries, look-ups, logins, bytes or members. */
  readonly count: number
  /** How many people the directory has. */
  readonly population: number
  readonly concurrency: number
  readonly file: string
  /** Whether the consumer of a stream keeps pausing. */
  readonly slow: boolean
  /** Whether the work is done once before it is timed, so that V8 has compiled it, as in a long-running worker. */
  readonly warm: boolean
}

/** Does the work, connecting included, and gives a figure that every client must agree on. */
export type Work = (task: Task) => Promise<number>

export interface Measurement {
  /** In seconds. */
  readonly wall: number
  readonly cpu: number
  /** The server's CPU time, where it is known. */
  readonly serverCpu?: number
  /** The peak resident set in MB, where it is known. */
  readonly memory?: number
  readonly check: number
}

/** Runs the work that the command line names, and prints its Measurement. Loading modules is not part of it. */
export const serve = async (works: Record<string, Work>): Promise<void> => {
  const [name, task]: [string, Task] = [process.argv[2], JSON.parse(process.argv[3])]
  if (task.warm) await works[name](task)
  const [started, used] = [performance.now(), process.cpuUsage()]
  const check = await works[name](task)
  const wall = (performance.now() - started) / 1e3
  const { system, user } = process.cpuUsage(used)
  const memory = process.resourceUsage().maxRSS / 1024
  console.log(JSON.stringify({ wall, cpu: (system + user) / 1e6, memory, check } satisfies Measurement))
}

/** Calls `step` for each number below `count`, so many at a time, and adds up what it gives. */
export const sumOver = async ({ count, concurrency }: Task, step: (n: number) => Promise<number>): Promise<number> => {
  let next = 0
  let sum = 0
  const lane = async (): Promise<void> => {
    while (next < count) {
      const value = await step(next++)
      sum += value
    }
  }
  await Promise.all(Array.from({ length: concurrency }, lane))
  return sum
}
