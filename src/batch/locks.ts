import type { Footprint } from "./dependencies.js"

/** The use of one entry by a write that changes it, or by a run of writes that only rely on it. */
export interface Turn<T> {
  readonly key: string
  readonly isShared: boolean
  later: Turn<T> | undefined
  /** How many of its writes are unfinished. */
  holders: number
  /** Its writes, until the turn before it has ended. */
  waiting: Array<T> | undefined
}

/** A write, as far as its order goes. */
export interface Contender<T> {
  readonly turns: Array<Turn<T>>
  /** How many of its turns have yet to come. */
  waitsFor: number
}

/** Holds back a write until those that it must follow have ended: reader-writer locks on DNs, in order of arrival. */
export class Conflicts<T extends Contender<T>> {
  // A Map's outgrown tables outlive their entries, so a turn that has begun refers to no write.
  private readonly latest = new Map<string, Turn<T>>()

  /** `onFree` hears of a write that had to wait, and no longer does. */
  constructor(private readonly onFree: (write: T) => void) {}

  enter(write: T, { changes, reliesOn }: Footprint): void {
    for (const key of reliesOn) this.queue(write, key, true)
    for (const key of changes) this.queue(write, key, false)
  }

  leave(write: T): void {
    for (const turn of write.turns) {
      if (--turn.holders > 0) continue
      if (turn.later) this.begin(turn.later)
      else this.latest.delete(turn.key)
      turn.later = undefined
    }
  }

  private queue(write: T, key: string, isShared: boolean): void {
    let turn = this.latest.get(key)
    if (!(isShared && turn?.isShared)) {
      const earlier = turn
      turn = { key, isShared, later: undefined, holders: 0, waiting: earlier && [] }
      if (earlier) earlier.later = turn
      this.latest.set(key, turn)
    }
    turn.holders++
    write.turns.push(turn)
    if (turn.waiting?.push(write)) write.waitsFor++
  }

  private begin(turn: Turn<T>): void {
    const { waiting = [] } = turn
    turn.waiting = undefined
    for (const write of waiting) if (--write.waitsFor === 0) this.onFree(write)
  }
}
