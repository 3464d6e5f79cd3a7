import assert from "node:assert/strict"
import type { Contender } from "./contenders.js"
import type { Measurement } from "./task.js"

export interface Comparison {
  readonly title: string
  /** The first is the one that the others are measured against. */
  readonly contenders: Record<string, Contender>
  readonly rounds: number
  /** Whether they do the same work, and so must give the same result. */
  readonly sameWork?: boolean
}

const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Runs the contenders in alternating rounds, and prints their medians as a Markdown table. */
export const compare = async ({ title, contenders, rounds, sameWork = true }: Comparison): Promise<void> => {
  const results = Object.entries(contenders).map(([name, measure]) => ({
    name,
    measure,
    runs: [] as Array<Measurement>
  }))
  for (let round = 0; round < rounds; round++) {
    for (const { measure, runs } of round % 2 === 0 ? results : results.toReversed()) runs.push(await measure())
  }
  for (const { name, runs } of results) {
    const expected = (sameWork ? results[0].runs : runs)[0].check
    for (const { check } of runs)
      assert(check > 0 && check === expected, `${title}: ${name} gave ${check}, not ${expected}`)
  }
  const baseline = median(results[0].runs.map(({ wall }) => wall))
  console.log(`\n### ${title}\n\n| Client | Wall, s | Range | CPU, s | Server CPU, s | Peak MB | Wall ratio |`)
  console.log("|-|-:|-:|-:|-:|-:|-:|")
  for (const { name, runs } of results) {
    const walls = runs.map(({ wall }) => wall)
    const seconds = (value: number): string => value.toFixed(value < 0.1 ? 3 : 2)
    const cells = [
      name,
      seconds(median(walls)),
      rounds > 1 ? `${seconds(Math.min(...walls))}–${seconds(Math.max(...walls))}` : "",
      seconds(median(runs.map(({ cpu }) => cpu))),
      runs[0].serverCpu === undefined ? "" : seconds(median(runs.map(({ serverCpu }) => serverCpu!))),
      runs[0].memory === undefined ? "" : median(runs.map(({ memory }) => memory!)).toFixed(0),
      (median(walls) / baseline).toFixed(2)
    ]
    console.log(`| ${cells.join(" | ")} |`)
  }
}
