import { GssFault } from "../fault.js"
import {
  bufferOf,
  emptyBuffer,
  Flag,
  type GssBuffer,
  type Handle,
  kerberosMechanism,
  NameType,
  Status,
  StatusType
} from "./declarations.js"
import { describeStatus, importName, library, releaseName, take, unread } from "./library.js"
import { RawBuffer } from "./rawBuffer.js"
import { callApart } from "./threads.js"

/** Whom a context is with, and on what terms. */
export interface Target {
  /** As `ldap@host`. */
  readonly service: string
  readonly seals: boolean
  readonly channelBinding: Uint8Array | undefined
}

const encrypted = new Int32Array(1)

/** The keys and the sequence numbers of one connection. It must be freed, though not during a `step`. */
export class Context {
  isComplete = false
  /** How long its ticket lasts from the latest step, rounded up. */
  seconds = 0

  private handle: Handle = null
  private readonly input = new RawBuffer(library())
  private readonly output = new RawBuffer(library())

  constructor(private readonly target: Target) {}

  /** Gives the next token for the server. The first step has a credential, and may ask the KDC; the others have a token. */
  async step(credential: Handle, token: Uint8Array | undefined, signal: AbortSignal): Promise<Buffer> {
    const { service, seals, channelBinding } = this.target
    const wanted = Flag.mutual | Flag.replay | Flag.sequence | Flag.integrity | (seals ? Flag.confidentiality : 0)
    const none = emptyBuffer()
    const bindings = channelBinding
      ? {
          initiatorType: 0,
          initiator: none,
          acceptorType: 0,
          acceptor: none,
          applicationData: bufferOf(channelBinding)
        }
      : null
    const stage = token ? "server" : "ticket"
    const name = importName(service, NameType.hostBasedService)
    const inputs = [
      credential,
      [this.handle],
      name,
      kerberosMechanism,
      wanted,
      0,
      bindings,
      token ? bufferOf(token) : null
    ]
    const { major, outputs, fault } = await callApart(
      stage,
      "initContext",
      [...inputs, null, emptyBuffer(), [0], [0]],
      signal
    ).finally(() => releaseName(name))
    const [output, [flags], [seconds]] = outputs.slice(-3) as [GssBuffer, [number], [number]]
    this.handle = (outputs[1] as [Handle])[0]
    const next = take(output)
    if (fault) throw fault
    this.seconds = seconds
    if (major === Status.continueNeeded) return next
    if ((flags & wanted) !== wanted) throw new GssFault(stage, "the context lacks a protection that was asked for")
    this.isComplete = true
    return next
  }

  wrap(clear: Uint8Array, encrypt: boolean): Buffer {
    const { input, output } = this
    input.pointAt(clear)
    const major = library().wrap(unread, this.handle, Number(encrypt), 0, input.words, encrypted, output.words)
    return this.checked(major, encrypt, "a packet could not be sealed")
  }

  /** A token that is repeated, early or late has a status too, although the library gives its content. */
  unwrap(token: Uint8Array, mustBeEncrypted: boolean): Buffer {
    const { input, output } = this
    input.pointAt(token)
    const major = library().unwrap(unread, this.handle, input.words, output.words, encrypted, null)
    return this.checked(major, mustBeEncrypted, "a sealed packet was refused")
  }

  /** The most bytes whose encrypted token has at most this size. */
  maxWrapInput(tokenSize: number): number {
    const limit = [0]
    return library().wrapSizeLimit(unread, this.handle, 1, 0, tokenSize, limit) === Status.complete ? limit[0] : 0
  }

  /** Any later call fails, as the library refuses a null context. */
  free(): void {
    if (this.handle) library().deleteContext(unread, [this.handle], null)
    this.handle = null
  }

  private checked(major: number, mustBeEncrypted: boolean, failure: string): Buffer {
    this.input.letGo()
    const bytes = this.output.take()
    if (major !== Status.complete) throw new Error(`${failure}: ${describeStatus(major, StatusType.major)}`)
    if (mustBeEncrypted && encrypted[0] === 0) throw new Error(`${failure}: it is not encrypted`)
    return bytes
  }
}
