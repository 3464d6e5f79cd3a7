import type { Footprint } from "./footprint.js"

interface Users<T> {
  changer: T | undefined
  /** Those that rely on the entry and came after its last changer. */
  readonly reliers: Set<T>
}

/** Tells which unfinished writes a new one must wait for: reader-writer locks on DNs, granted in order of arrival. */
export class Conflicts<T> {
  private readonly users = new Map<string, Users<T>>()

  /** Gives the earlier writes that this one must follow. */
  enter(write: T, { changes, reliesOn }: Footprint): Set<T> {
    const earlier = new Set<T>()
    for (const key of reliesOn) {
      const users = this.usersOf(key)
      if (users.changer) earlier.add(users.changer)
      users.reliers.add(write)
    }
    for (const key of changes) {
      const users = this.usersOf(key)
      if (users.changer) earlier.add(users.changer)
      for (const relier of users.reliers) earlier.add(relier)
      users.reliers.clear()
      users.changer = write
    }
    return earlier
  }

  leave(write: T, { changes, reliesOn }: Footprint): void {
    for (const key of changes) this.release(write, key)
    for (const key of reliesOn) this.release(write, key)
  }

  private release(write: T, key: string): void {
    const users = this.users.get(key)
    if (users === undefined) return
    if (users.changer === write) users.changer = undefined
    users.reliers.delete(write)
    if (users.changer === undefined && users.reliers.size === 0) this.users.delete(key)
  }

  private usersOf(key: string): Users<T> {
    let users = this.users.get(key)
    if (users === undefined) this.users.set(key, (users = { changer: undefined, reliers: new Set() }))
    return users
  }
}
