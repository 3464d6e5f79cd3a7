import type { Dependencies } from "./dependencies.js"

/** A lock on one entry: of a write that changes it, or shared by a run of writes that only rely on it. */
export interface Lock<T> {
  readonly key: string
  readonly isShared: boolean
  later: Lock<T> | undefined
  /** How many of its writes are unfinished. */
  holders: number
  /** Its writes, until the lock before it has been released. */
  waiting: Array<T> | undefined
}

/** A write, as far as its order goes. */
export interface LockHolder<T> {
  readonly locks: Array<Lock<T>>
  /** How many of its locks it has yet to be granted. */
  waitsFor: number
}

/** Holds back a write until those that it must follow have ended: reader-writer locks on DNs, in order of arrival. */
export class Locks<T extends LockHolder<T>> {
  // A Map's outgrown tables outlive their entries, so a lock that has been granted refers to no write.
  private readonly latest = new Map<string, Lock<T>>()

  /** `onFree` hears of a write that had to wait, and no longer does. */
  constructor(private readonly onFree: (write: T) => void) {}

  acquire(write: T, { changes, reliesOn }: Dependencies): void {
    for (let at = 0; at < reliesOn.length; at++) this.queue(write, reliesOn[at], true)
    for (let at = 0; at < changes.length; at++) this.queue(write, changes[at], false)
  }

  release({ locks }: T): void {
    for (let at = 0; at < locks.length; at++) {
      const lock = locks[at]
      if (--lock.holders > 0) continue
      if (lock.later) this.grant(lock.later)
      else this.latest.delete(lock.key)
      lock.later = undefined
    }
  }

  private queue(write: T, key: string, isShared: boolean): void {
    let lock = this.latest.get(key)
    if (!(isShared && lock?.isShared)) {
      const earlier = lock
      lock = { key, isShared, later: undefined, holders: 0, waiting: earlier && [] }
      if (earlier) earlier.later = lock
      this.latest.set(key, lock)
    }
    lock.holders++
    write.locks.push(lock)
    if (lock.waiting?.push(write)) write.waitsFor++
  }

  private grant(lock: Lock<T>): void {
    const { waiting = [] } = lock
    lock.waiting = undefined
    for (const write of waiting) if (--write.waitsFor === 0) this.onFree(write)
  }
}
