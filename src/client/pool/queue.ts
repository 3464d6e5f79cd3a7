import type { PoolRequest } from "./connection.js"

/** Requests that wait for a place, first come first served. Those that have given up drop out by themselves. */
export class Queue {
  private requests: Array<PoolRequest | undefined> = []
  private head = 0

  get first(): PoolRequest | undefined {
    while (this.requests[this.head]?.isOver) this.shift()
    return this.requests[this.head]
  }

  push(request: PoolRequest): void {
    this.requests.push(request)
  }

  shift(): void {
    this.requests[this.head++] = undefined
    if (this.head * 2 < this.requests.length) return
    this.requests = this.requests.slice(this.head)
    this.head = 0
  }

  /** Empties it, and gives what it held. */
  drain(): Array<PoolRequest> {
    const all = this.requests.slice(this.head) as Array<PoolRequest>
    this.requests = []
    this.head = 0
    return all
  }
}
