import * as MutableList from "effect/MutableList"
import type { Ticket } from "../../protocol/session.js"
import type { Endpoint } from "../../protocol/url.js"
import type { SendError } from "../../services/errors.js"
import type { Line } from "../connect/ask.js"
import type { Wish } from "../connect/failover.js"
import type { PoolSettings } from "../settings.js"
import * as LdapMetrics from "../LdapMetrics.js"
import type { Claim, Link } from "./connection.js"

export interface PoolSource {
  /** Starts to open a connection, and later calls `keep` or `fail`. */
  readonly connect: (wish: Wish, keep: (line: Line) => void, fail: (error: SendError) => void) => void
  /** Whether connections to different servers may serve side by side. */
  readonly mixesServers: boolean
}

/** Requests share a connection up to this many before another is opened: joined writes cost less than more sockets. */
const growthLoad = 8
/** How often waiting claims look for a scan to hurry. */
const stallCheckMillis = 250
/** How far past `maxInFlight` abandons may take a server's queue: 96 by default, where OpenLDAP allows 100. */
const abandonHeadroom = 1.5
/** The pause in growing after a failed attempt, while other connections still serve. */
const growthPause = { transient: 2000, lasting: 60_000 }

/** Shares connections among claims, first come first served, and never has more than `max` of them. */
export class Pool {
  closedWith: SendError | undefined

  private links: Array<Link> = []
  private readonly closing = new Set<Promise<void>>()
  private readonly scans = MutableList.empty<Claim>()
  private readonly others = MutableList.empty<Claim>()
  private readonly sweeper: NodeJS.Timeout
  private stallTimer: NodeJS.Timeout | undefined
  private writer: Endpoint | undefined
  /** Whether the next connection may go to another server than those in service, as to the first after a failover. */
  private mayChangeServer = false
  private connecting = false
  private serving = false
  private growAfter = 0

  constructor(
    private readonly settings: PoolSettings,
    private readonly source: PoolSource
  ) {
    const period = Math.min(settings.idleTimeout, settings.maxLifetime, 40_000) / 4
    this.sweeper = setInterval(() => this.sweep(), period).unref()
  }

  acquire(claim: Claim): void {
    if (this.closedWith) return claim.refuse(this.closedWith)
    MutableList.append(claim.lease === "required" ? this.scans : this.others, claim)
    this.serve()
  }

  release(link: Link, claim: Claim): void {
    link.load--
    link.usedAt = performance.now()
    if (link.lessee === claim) link.lessee = undefined
    LdapMetrics.inFlight.unsafeModify(-1, [])
    const clogged = link.load === 0 && link.session.debt >= this.settings.maxInFlight
    if (link.retiring || clogged) this.retire(link)
    else this.retireIfOld(link, link.usedAt)
    this.serve()
  }

  /** An abandon waits in the server's queue too. Where there is no room for it, closing the connection does its job. */
  abandon(link: Link, ticket: Ticket): void {
    if (link.load + link.session.debt >= this.settings.maxInFlight * abandonHeadroom) link.retiring = true
    link.session.abandon(ticket, !link.retiring || link.load + link.session.debt < this.settings.maxInFlight)
  }

  /** Takes a connection out of service without cutting off a request. */
  retire(link: Link): void {
    link.retiring = true
    if (link.load === 0) void link.session.close()
  }

  add({ session, endpoint }: Line): void {
    const now = performance.now()
    const link: Link = {
      session,
      endpoint,
      openedAt: now,
      usedAt: now,
      load: 0,
      lessee: undefined,
      spoiled: false,
      retiring: false
    }
    const displaced = this.source.mixesServers ? [] : this.links.filter((other) => other.endpoint !== endpoint)
    this.links.push(link)
    LdapMetrics.connections.unsafeModify(1, [])
    session.onEnd = () => this.remove(link)
    for (const other of displaced) other.retiring = true
    for (const other of displaced) this.retire(other)
    if (this.closedWith) this.retire(link)
  }

  /** Starts no more connections, and closes those it has. Claims that wait or come later are refused with `error`. */
  close(error: SendError): void {
    this.closedWith = error
    clearInterval(this.sweeper)
    clearTimeout(this.stallTimer)
    this.refuseAll(error)
    for (const { session } of this.links) void session.close()
  }

  /** Settles when the sockets that are now closing have closed. */
  async drained(): Promise<void> {
    await Promise.all(this.closing)
  }

  private remove(link: Link): void {
    this.links = this.links.filter((other) => other !== link)
    LdapMetrics.connections.unsafeModify(-1, [])
    const { closed } = link.session
    this.closing.add(closed)
    void closed.then(() => {
      this.closing.delete(closed)
      this.serve()
    })
    this.serve()
  }

  private inService(server?: Endpoint): Link | undefined {
    return this.links.find((link) => !link.retiring && (server === undefined || link.endpoint === server))
  }

  private serve(): void {
    // Granting can end a claim at once and so come back here; the loops below then see what it freed.
    if (this.serving || this.closedWith) return
    this.serving = true
    let scansServed: boolean, othersServed: boolean
    try {
      scansServed = this.serveQueue(this.scans)
      othersServed = this.serveQueue(this.others)
    } finally {
      this.serving = false
    }
    if (scansServed && othersServed) {
      if (this.stallTimer) this.stallTimer = void clearTimeout(this.stallTimer)
      return
    }
    this.stallTimer ??= setTimeout(() => this.breakStall(), stallCheckMillis)
    const spoiled = !scansServed && this.links.find((link) => link.spoiled && !link.retiring)
    if (spoiled) this.retire(spoiled)
    this.grow()
  }

  /** False if a claim is left waiting. */
  private serveQueue(queue: MutableList.MutableList<Claim>): boolean {
    for (let claim = MutableList.head(queue); claim; claim = MutableList.head(queue)) {
      const link = claim.isOver ? undefined : this.choose(claim)
      if (!claim.isOver && link === undefined) return false
      MutableList.shift(queue)
      if (link === undefined) continue
      if (link.load >= growthLoad || link.session.isPaused) this.grow()
      link.load++
      if (claim.lease !== "none" && !link.lessee && !link.spoiled) link.lessee = claim
      LdapMetrics.inFlight.unsafeModify(1, [])
      claim.grant(link)
    }
    return true
  }

  private serverFor({ prefer }: Claim): Endpoint | undefined {
    if (prefer === undefined || !this.source.mixesServers) return undefined
    if (prefer === "writer") return (this.writer ??= this.inService()?.endpoint)
    return this.inService(prefer)?.endpoint
  }

  /** The least busy connection that fits. A paused one comes last, since using it makes its scan read on. */
  private choose(claim: Claim): Link | undefined {
    const server = this.serverFor(claim)
    const { maxInFlight } = this.settings
    let best: Link | undefined
    let bestCost = Infinity
    for (const link of this.links) {
      if (link.retiring || link.load + link.session.debt >= maxInFlight || (server && link.endpoint !== server))
        continue
      if (claim.lease === "required" && (link.lessee || link.spoiled)) continue
      const cost = link.load + (link.session.isPaused ? maxInFlight : 0)
      if (cost < bestCost) {
        best = link
        bestCost = cost
      }
    }
    return best
  }

  /** One attempt at a time, so that a wrong password costs one bind however many claims wait. */
  private grow(): void {
    if (this.connecting || this.links.length + this.closing.size >= this.settings.max) return
    const wish = this.wish()
    if (this.inService() && !wish.first && performance.now() < this.growAfter) return
    const ended = (): void => {
      this.connecting = false
      this.mayChangeServer = false
      if (wish.first && !this.inService(wish.first)) this.writer = undefined
    }
    this.connecting = true
    this.source.connect(
      wish,
      (line) => {
        this.add(line)
        ended()
        this.growAfter = 0
        this.serve()
      },
      (error) => {
        ended()
        const transient = "transient" in error && error.transient
        this.growAfter = performance.now() + (transient ? growthPause.transient : growthPause.lasting)
        // If the one server that was tried has gone meanwhile, the others have yet to be tried.
        if (this.inService() || wish.only) this.serve()
        else this.refuseAll(error)
      }
    )
  }

  /** Writes stay with one server for as long as it answers, since another may not have seen them yet. */
  private wish(): Wish {
    if (this.source.mixesServers) return this.writer && !this.inService(this.writer) ? { first: this.writer } : {}
    return this.mayChangeServer ? {} : { only: this.inService()?.endpoint }
  }

  private refuseAll(error: SendError): void {
    for (const queue of [this.scans, this.others]) {
      const claims = [...queue]
      MutableList.reset(queue)
      for (const claim of claims) if (!claim.isOver) claim.refuse(error)
    }
    this.stallTimer = void clearTimeout(this.stallTimer)
  }

  private breakStall(): void {
    this.stallTimer = undefined
    this.serve()
    const scanWaits = !MutableList.isEmpty(this.scans)
    const nothingMoves = this.links.every((link) => link.retiring || (link.lessee && link.load === 1))
    if (this.stallTimer && !this.connecting && (scanWaits || nothingMoves)) {
      this.links.some((link) => link.lessee?.hurry?.())
    }
  }

  /** One at a time, and not under a scan: a retiring connection keeps its place until its last request ends. */
  private retireIfOld(link: Link, now: number): void {
    if (now - link.openedAt < this.settings.maxLifetime || link.lessee || this.links.some(({ retiring }) => retiring))
      return
    this.mayChangeServer = true
    this.retire(link)
  }

  private sweep(): void {
    const now = performance.now()
    for (const link of this.links) {
      if (link.load === 0 && now - link.usedAt >= this.settings.idleTimeout) this.retire(link)
      else this.retireIfOld(link, now)
    }
  }
}
