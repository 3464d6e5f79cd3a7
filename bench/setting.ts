import { createWriteStream } from "node:fs"
import { pipeline } from "node:stream/promises"
import { type Slapd, type SlapdOptions, startSlapd } from "../test/support/slapd.js"
import * as People from "./people.js"

/** What every suite is given. */
export interface Setting {
  /** A size, scaled by `--scale`. */
  readonly sized: (count: number) => number
  readonly rounds: number
  /** A folder for files, which is removed at the end. */
  readonly dir: string
}

export const label = (count: number): string => count.toLocaleString("en")

export const writeRecords = async (
  file: string,
  count: number,
  record: (n: number) => string,
  head = ""
): Promise<string> => {
  await pipeline(function* () {
    yield head
    for (let n = 0; n < count; n++) yield record(n)
  }, createWriteStream(file))
  return file
}

/** Runs on a new slapd without overlays or a log, which holds no people unless it is given some. */
export const onSlapd = async <A>(options: SlapdOptions, use: (slapd: Slapd) => Promise<A>): Promise<A> => {
  const slapd = await startSlapd({ overlays: false, silent: true, ldif: People.skeleton, ...options })
  try {
    return await use(slapd)
  } finally {
    await slapd.stop()
  }
}
