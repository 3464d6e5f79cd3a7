/** What an entry can be in a directory. */
export const State = { absent: 1, added: 2, modified: 4 } as const
export type State = (typeof State)[keyof typeof State]

/** What the client's reports allow each numbered entry to be. It is one byte each, so that it does not grow. */
export class Ledger {
  acknowledged = 0
  private issued = 0
  private readonly allowed: Uint8Array

  constructor(capacity: number) {
    this.allowed = new Uint8Array(capacity).fill(State.absent)
  }

  nextNumber(): number {
    return this.issued++
  }

  /** Notes a write that leads to `state`. Any failure but an unknown outcome claims that nothing changed. */
  record(number: number, state: State, errorTag?: string): void {
    if (errorTag === "OutcomeUnknown") this.allowed[number] |= state
    if (errorTag !== undefined) return
    this.allowed[number] = state
    this.acknowledged++
  }

  /** The entries that are in no server as the client reported. An entry that a server does not list is absent there. */
  contradicted(servers: ReadonlyArray<ReadonlyMap<number, State>>): Array<number> {
    return Array.from({ length: this.issued }, (_, number) => number).filter((number) =>
      servers.every((held) => (this.allowed[number] & (held.get(number) ?? State.absent)) === 0)
    )
  }
}
