import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { errorForResult } from "../../errors/byOperation.js"
import { resultTable } from "../../errors/resultTable.js"
import { ProtocolViolation } from "../../errors/transport.js"
import { paging } from "../../model/controlRequests.js"
import { pagingResult } from "../../model/controlResults.js"
import { type Control, noControls } from "../../model/controlValue.js"
import type { Entry } from "../../model/entryValue.js"
import { Oid } from "../../model/oids.js"
import type { Part, Result } from "../../protocol/replies.js"
import * as Requests from "../../protocol/requests.js"
import type { Endpoint } from "../../protocol/url.js"
import type { SearchError } from "../../services/errors.js"
import type { Claim, Link } from "../pool/connection.js"
import { detailsOf } from "../resultDetails.js"
import type { Call } from "../requestOptions.js"
import { Conversation } from "../request.js"
import { fallbackFilter, fallbackPageSize } from "./fallbacks.js"
import type { Query } from "./query.js"

/** How far a stream reads ahead of its consumer. */
const readAhead = { entries: 1000, bytes: 4 * 2 ** 20 }

/** A stream's chunks are this small so that a slow consumer can be told from one that has stopped for this long. */
const chunkSize = 100
const stoppedMillis = 1000

/** How often a sorted page is asked for again, after pauses that double from 1 ms: about a second in all. */
const mostBusyRetries = 10

/** One search, page after page, on one connection. */
export class Scan extends Conversation {
  readonly prefer: Claim["prefer"]
  /** Each item is the alternative URLs of one part of the tree. */
  readonly references: Array<ReadonlyArray<string>> = []
  controls: ReadonlyArray<Control> = noControls
  truncated = false
  failure: SearchError | undefined
  /** Whether it did not page, because it does not hold the connection's paging state. */
  wentUnpaged = false

  private entries: Array<Entry> = []
  private bufferedBytes = 0
  private takenAt = 0
  private count = 0
  private fields: Requests.SearchFields
  private pageSize: number
  private cookie: Uint8Array | undefined
  private nextPageDue = false
  private pageHasBegun = false
  private busyRetries = 0
  private busyTimer: NodeJS.Timeout | undefined

  constructor(
    call: Call,
    private readonly query: Query,
    readonly lease: Claim["lease"],
    /** Whether to stop reading while the entries are not taken. */
    private bounded: boolean,
    /** Called at the end, and for a stream whenever there are entries to take. */
    private readonly notify: () => void,
    private readonly streams: boolean = bounded
  ) {
    super(call)
    this.prefer = query.prefer
    this.fields = query.fields
    this.pageSize = query.pageSize
  }

  get server(): Endpoint | undefined {
    return this.link?.endpoint
  }

  get hasEntries(): boolean {
    return this.entries.length > 0
  }

  /** The next entries: a chunk for a stream, else all. */
  take(): Array<Entry> {
    const wasFull = this.isWaitingForConsumer
    const held = this.entries.length
    const taken = this.entries.splice(0, this.bounded ? chunkSize : held)
    this.bufferedBytes *= held === 0 ? 0 : this.entries.length / held
    this.takenAt = performance.now()
    if (wasFull && !this.isWaitingForConsumer) this.readOn()
    return taken
  }

  hurry(): boolean {
    if (!this.isWaitingForConsumer || performance.now() - this.takenAt < stoppedMillis) return false
    this.bounded = false
    this.readOn()
    return true
  }

  override stop(): void {
    const { link } = this
    clearTimeout(this.busyTimer)
    if (!this.isOver && link) {
      const cutOff = this.pageSize > 0 && (this.cookie !== undefined || this.ticket?.sent === true)
      if (cutOff) link.spoiled = true
      // OpenLDAP keeps a sorted list, of which it has few, until its connection closes.
      if (this.carries(Oid.virtualListView) || (cutOff && this.carries(Oid.sort))) link.retiring = true
    }
    super.stop()
  }

  onPart(part: Part): void {
    const { session } = this.link!
    this.progressAt = session.heardAt
    this.pageHasBegun = true
    if (part.kind === "reference") this.references.push(part.urls)
    if (part.kind !== "entry") return

    if (this.isAtLimit) return this.finish(true)
    this.count++
    this.bufferedBytes += part.size
    if (this.entries.push(part.entry) === 1 && this.streams) this.notify()
    if (this.isWaitingForConsumer) session.hold(this.ticket!, true)
  }

  protected override get isWaitingForConsumer(): boolean {
    return this.bounded && (this.entries.length >= readAhead.entries || this.bufferedBytes >= readAhead.bytes)
  }

  protected begin(link: Link): void {
    if (link.lessee !== this && this.pageSize > 0) {
      this.wentUnpaged = true
      this.pageSize = 0
    }
    this.requestPage()
  }

  protected answered(result: Result): void {
    this.controls = result.controls
    const isFirstAnswer = this.count === 0 && this.references.length === 0 && this.cookie === undefined
    if (isFirstAnswer && this.fallBack(result)) return this.requestPage()
    if (result.code === 0) return this.pageSize > 0 ? this.turnPage(result) : this.finish(false)

    // A busy server keeps its list, so the cookie still stands.
    if (result.code !== resultTable.Busy.code) this.cookie = undefined
    else if (this.askAgainForSortedPage()) return
    if (result.code === resultTable.SizeLimitExceeded.code && this.isAtLimit) return this.finish(true)
    this.fail(errorForResult(detailsOf({ operation: "search", dn: this.fields.base }, result)) as SearchError)
  }

  protected failed(error: SearchError): void {
    this.failure = error
    this.notify()
  }

  private get isAtLimit(): boolean {
    const { sizeLimit } = this.fields
    return sizeLimit > 0 && this.count >= sizeLimit
  }

  private carries(control: string): boolean {
    return this.query.options.controls.some(({ oid }) => oid === control)
  }

  /** OpenLDAP answers a sorted page before it lets go of the list, so a prompt request for the next can find it busy. */
  private askAgainForSortedPage(): boolean {
    // A list view is refused for the lists that its connection holds, so `searchPage` tries it on another.
    const mayPass = this.carries(Oid.sort) && !this.carries(Oid.virtualListView)
    if (!mayPass || this.pageHasBegun || this.busyRetries === mostBusyRetries) return false
    this.busyTimer = setTimeout(() => this.requestPage(), 2 ** this.busyRetries++)
    return true
  }

  private fallBack(result: Result): boolean {
    const pageSize = fallbackPageSize(this.pageSize, result)
    const filter = fallbackFilter(this.fields.filter, result)
    if (pageSize !== undefined) this.pageSize = pageSize
    if (filter !== undefined) this.fields = { ...this.fields, filter }
    return pageSize !== undefined || filter !== undefined
  }

  private turnPage(result: Result): void {
    const control = pagingResult(result.controls)
    if (Either.isLeft(control)) return this.fail(control.left)
    const cookie = Option.getOrUndefined(control.right)?.cookie
    if (cookie === undefined && this.cookie !== undefined) {
      const reason = "a page came without its paging control, so there may be more"
      return this.fail(new ProtocolViolation({ operation: "search", dn: this.fields.base, reason }))
    }
    if (!cookie?.length) {
      this.cookie = undefined
      return this.finish(false)
    }
    // An empty page is progress only with a new cookie, so that a server that goes in circles times out.
    if (!this.cookie || Buffer.compare(cookie, this.cookie) !== 0) this.progressAt = performance.now()
    this.cookie = cookie
    this.busyRetries = 0
    if (this.isWaitingForConsumer) this.nextPageDue = true
    else this.requestPage()
  }

  private requestPage(): void {
    const { fields } = this
    const { options } = this.query
    this.nextPageDue = false
    this.pageHasBegun = false
    if (this.pageSize === 0) return this.send(Requests.search(fields), options.controls)
    // Servers disagree on what a size limit means across pages, so it is kept here: one entry more shows the cut.
    const size = fields.sizeLimit === 0 ? this.pageSize : Math.min(this.pageSize, fields.sizeLimit - this.count + 1)
    const control = paging(size, this.cookie)
    this.send(Requests.search(fields.sizeLimit === 0 ? fields : { ...fields, sizeLimit: 0 }), [
      ...options.controls,
      control
    ])
  }

  private readOn(): void {
    if (this.isOver) return
    this.progressAt = performance.now()
    if (this.nextPageDue) this.requestPage()
    else if (this.ticket) this.link!.session.hold(this.ticket, false)
  }

  private finish(truncated: boolean): void {
    this.truncated = truncated
    this.stop()
    this.notify()
  }

  private fail(error: SearchError): void {
    this.stop()
    this.failed(error)
  }
}
