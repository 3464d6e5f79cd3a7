import type { Socket } from "node:net"
import { describeCause } from "../errors/attempt.js"
import type { RawControl } from "../errors/resultError.js"
import { BerFault, type Reader } from "../model/ber.js"
import { EntryDecoder } from "../model/entryDecoder.js"
import { Oid } from "../model/oids.js"
import { Framer } from "./framer.js"
import { IdTable } from "./idTable.js"
import { describeReply, type Part, readReply, type Reply, type Result } from "./replies.js"
import { abandon, encodeMessage, type Request, unbind } from "./requests.js"
import { Op } from "./tags.js"

/** Why a session ended: the connection went, or the server broke the protocol. */
export interface Fault {
  readonly kind: "lost" | "violation"
  readonly reason: string
  readonly cause?: unknown
}

/** Hears of one request: any parts, then one result or one fault. It must not throw. */
export interface Listener {
  readonly onPart?: (part: Part) => void
  readonly onResult: (result: Result) => void
  readonly onFault: (fault: Fault) => void
  readonly trace?: ((line: string) => void) | undefined
}

/** A request that waits for its result. */
export interface Ticket {
  readonly id: number
  readonly request: Request
  readonly listener: Listener
  /** Whether it was handed to the socket. Until then the server cannot have seen it. */
  sent: boolean
}

const highestId = 0x7fffffff
const closeGraceMillis = 1000

const answers = (reply: Reply, request: Request): boolean => {
  if (reply.kind !== "result") return reply.kind === "intermediate" || request.tag === Op.search
  // Samba refuses an unknown critical control with an extended response, whatever the request was.
  return reply.tag === request.resultTag || (reply.tag === Op.extendedResult && reply.code !== 0)
}

/** One socket and its pending requests. */
export class Session {
  /** Settles once the socket is closed. */
  readonly closed: Promise<void>
  /** When bytes last arrived, by `performance.now()`. */
  heardAt = 0
  fault: Fault | undefined
  /** Called once when the session ends, before any listener hears of it. */
  onEnd: (() => void) | undefined

  private readonly pending = new IdTable<Ticket>()
  private readonly held = new Set<Ticket>()
  private readonly framer: Framer
  private readonly entries = new EntryDecoder()
  private outbox: Array<{ readonly bytes: Buffer; readonly ticket?: Ticket }> = []
  private issued = 0
  /** The ids of requests given up, and of their abandons, that the server may still have in its queue. */
  private givenUp: Array<number> = []

  constructor(
    readonly socket: Socket,
    maxMessageSize: number
  ) {
    this.framer = new Framer(maxMessageSize, (message) => this.receive(message))
    this.closed = new Promise((resolve) => (socket.closed ? resolve() : socket.once("close", () => resolve())))
    socket.on("data", this.onData).on("error", this.onError).on("end", this.onClose).on("close", this.onClose)
    if (socket.destroyed) this.onClose()
  }

  /** Whether reading has stopped, because every pending request's consumer is behind. */
  get isPaused(): boolean {
    return this.held.size > 0 && this.held.size === this.pending.size
  }

  /** How many messages may still wait at the server although no reply to them is awaited. */
  get debt(): number {
    return this.givenUp.length
  }

  /** Must not be called once there is a `fault`. If the request cannot be encoded it throws, and nothing is pending. */
  send(request: Request, controls: ReadonlyArray<RawControl>, listener: Listener): Ticket {
    const ticket: Ticket = { id: this.nextId(), request, listener, sent: false }
    listener.trace?.(`> #${ticket.id} ${[request.describe(), ...controls.map(({ oid }) => `+${oid}`)].join(" ")}`)
    this.post(encodeMessage(ticket.id, request, controls), ticket)
    this.pending.add(ticket.id, ticket)
    if (this.held.size > 0) this.regulate()
    return ticket
  }

  /** Its listener hears no more. The server is told so, unless the caller is about to close the connection anyway. */
  abandon(ticket: Ticket, tellServer: boolean = true): void {
    if (!this.forget(ticket)) return
    if (!ticket.sent) this.outbox = this.outbox.filter((item) => item.ticket !== ticket)
    // A bind cannot be abandoned, and leaves the connection's identity unknown.
    else if (ticket.request.tag === Op.bind) this.end({ kind: "lost", reason: "a bind was given up" })
    else if (!tellServer) this.givenUp.push(ticket.id)
    else {
      const id = this.nextId()
      this.givenUp.push(ticket.id, id)
      const request = abandon(ticket.id)
      ticket.listener.trace?.(`> #${id} ${request.describe()}`)
      this.post(encodeMessage(id, request, []))
    }
  }

  /** Asks for reading to stop or go on. It stops only while no other request waits on this socket. */
  hold(ticket: Ticket, hold: boolean): void {
    if (hold && this.pending.get(ticket.id)) this.held.add(ticket)
    else this.held.delete(ticket)
    this.regulate()
  }

  /** Gives up the socket, for StartTLS. False if clear text came after the last reply, which must not be trusted. */
  detach(): boolean {
    this.socket.off("data", this.onData).off("end", this.onClose).off("close", this.onClose)
    return this.fault === undefined && this.framer.isEmpty
  }

  /** Unbinds and closes. Pending requests get a fault. */
  close(): Promise<void> {
    if (this.fault) return this.closed
    const abandons = this.outbox.filter(({ ticket }) => ticket === undefined).map(({ bytes }) => bytes)
    const farewell = Buffer.concat([...abandons, encodeMessage(this.nextId(), unbind, [])])
    const grace = setTimeout(() => this.socket.destroy(), closeGraceMillis)
    this.socket.once("close", () => clearTimeout(grace))
    this.socket.end(farewell, () => this.socket.destroy())
    this.fail({ kind: "lost", reason: "it was closed" })
    return this.closed
  }

  private nextId(): number {
    let id: number
    do id = (this.issued++ % highestId) + 1
    while (this.pending.get(id))
    return id
  }

  private forget(ticket: Ticket): boolean {
    const wasPending = this.pending.delete(ticket.id)
    if (this.held.size > 0) this.hold(ticket, false)
    return wasPending
  }

  private regulate(): void {
    if (this.isPaused) this.socket.pause()
    else this.socket.resume()
  }

  /** The writes of one tick go out together. */
  private post(bytes: Buffer, ticket?: Ticket): void {
    if (this.outbox.push(ticket ? { bytes, ticket } : { bytes }) === 1) process.nextTick(this.flush)
  }

  private readonly flush = (): void => {
    const { outbox } = this
    if (outbox.length === 0 || !this.socket.writable) return
    this.outbox = []
    for (const { ticket } of outbox) if (ticket) ticket.sent = true
    this.socket.write(outbox.length === 1 ? outbox[0].bytes : Buffer.concat(outbox.map(({ bytes }) => bytes)))
  }

  private readonly onData = (chunk: Buffer): void => {
    if (this.fault) return
    this.heardAt = performance.now()
    try {
      this.framer.push(chunk)
    } catch (cause) {
      this.end({ kind: "violation", reason: describeCause(cause) })
    }
  }

  private readonly onError = (cause: Error): void => this.end({ kind: "lost", reason: describeCause(cause), cause })

  private readonly onClose = (): void => this.end({ kind: "lost", reason: "the server closed it" })

  private receive(message: Reader): void {
    const reply = readReply(message, this.entries)
    if (reply.id === 0 && reply.kind === "result") return this.notice(reply)
    const ticket = this.pending.get(reply.id)
    if (ticket === undefined || !ticket.sent) {
      // Replies to an abandoned request may still be on their way.
      if (ticket === undefined && reply.id > 0 && reply.id <= this.issued) return
      throw new BerFault(`message ${reply.id} answers no request`)
    }
    const { listener, request } = ticket
    listener.trace?.(`< #${reply.id} ${describeReply(reply)}`)
    if (!answers(reply, request)) throw new BerFault(`message ${reply.id} answers another kind of request`)
    if (reply.kind !== "result") return listener.onPart?.(reply)
    this.forget(ticket)
    // A server takes requests from its queue in order, so all before this one have left it.
    if (this.givenUp.length > 0) this.givenUp = this.givenUp.filter((id) => id > reply.id)
    listener.onResult(reply)
  }

  /** Active Directory sends its notice of disconnection without the OID in place. Other notices mean nothing to us. */
  private notice({ oid = Oid.noticeOfDisconnection, code, diagnostic }: Result): void {
    if (oid !== Oid.noticeOfDisconnection) return
    const reason = `the server gave notice of disconnection, result ${code}${diagnostic ? `: ${diagnostic}` : ""}`
    this.end({ kind: "lost", reason })
  }

  private end(fault: Fault): void {
    if (this.fault) return
    this.socket.destroy()
    this.fail(fault)
  }

  private fail(fault: Fault): void {
    this.fault = fault
    const tickets = this.pending.drain()
    this.held.clear()
    this.outbox = []
    this.onEnd?.()
    for (const { listener } of tickets) listener.onFault(fault)
  }
}
