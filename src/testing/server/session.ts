import type { Socket } from "node:net"
import { describeCause } from "../../errors/attempt.js"
import type { Control } from "../../model/controlValue.js"
import { Oid } from "../../model/oids.js"
import { Framer } from "../../protocol/framer.js"
import type { Name } from "../matching/vocabulary.js"
import { bind } from "../operations/bind.js"
import { compare } from "../operations/compare.js"
import { checkControls } from "../operations/controls.js"
import { Pager } from "../operations/paging.js"
import { write } from "../operations/write.js"
import { Refusal, unsupported } from "../refusal.js"
import { type Directory, requireName } from "../store/directory.js"
import type { Faults } from "./faults.js"
import { type Message, readMessage, type Request } from "./readRequest.js"
import { type Answer, encodeAnswer } from "./writeReply.js"

const largestRequest = 256 * 2 ** 20

/** One client's connection. Each request is answered before the next is read, so none is ever left to abandon. */
export class Session {
  private identity: Name | undefined
  private readonly pager = new Pager()

  constructor(
    private readonly socket: Socket,
    private readonly directory: Directory,
    private readonly faults: Faults
  ) {}

  serve(): void {
    const { socket } = this
    const framer = new Framer(largestRequest, (message) => this.receive(readMessage(message)))
    socket.on("data", (chunk: Buffer) => {
      if (!socket.writable) return
      try {
        framer.push(chunk)
      } catch (fault) {
        const notice = { oid: Oid.noticeOfDisconnection, diagnostic: describeCause(fault) }
        if (socket.writable) socket.end(encodeAnswer(0, "extended", { result: "ProtocolError", ...notice }))
      }
    })
  }

  private receive({ id, request, controls }: Message): void {
    const { socket } = this
    if (!socket.writable || request === "abandon") return
    if (request === "unbind") return void socket.end()
    // A bind that fails leaves the connection anonymous.
    if (request.operation === "bind") this.identity = undefined
    const send = (answer: Answer): void => void socket.write(encodeAnswer(id, request.operation, answer))
    const fault = this.faults.take(request)
    if (fault === undefined) return send(this.answer(request, controls))
    switch (fault.failure) {
      case "OperationTimeout":
        return
      case "OutcomeUnknown":
        this.answer(request, controls)
        return void socket.end()
      case "ConnectionLost":
        return void socket.end()
      default:
        return send({ result: fault.failure, diagnostic: fault.diagnostic })
    }
  }

  private answer(request: Request, controls: ReadonlyArray<Control>): Answer {
    try {
      // For a search alone, OpenLDAP reports a bad DN before a bad control.
      if (request.operation === "search") requireName(this.directory.vocabulary, request.dn)
      checkControls(request.operation, controls)
      return this.perform(request, controls)
    } catch (fault) {
      return fault instanceof Refusal ? fault : { result: "Other", diagnostic: describeCause(fault) }
    }
  }

  private perform(request: Request, controls: ReadonlyArray<Control>): Answer {
    const { directory, identity } = this
    const caller = { directory, identity, controls }
    switch (request.operation) {
      case "bind":
        this.identity = bind(directory, request)
        return { result: "Success" }
      case "search": {
        const page = this.pager.search(caller, request.fields)
        return { result: page.truncated ? "SizeLimitExceeded" : "Success", ...page }
      }
      case "compare":
        return { result: compare(caller, request) ? "CompareTrue" : "CompareFalse" }
      case "extended":
        if (request.oid !== Oid.whoAmI) throw unsupported(`the extended operation ${request.oid}`, "ProtocolError")
        return { result: "Success", value: identity ? `dn:${identity.text}` : "" }
      default:
        write(caller, request.change)
        return { result: "Success" }
    }
  }
}
