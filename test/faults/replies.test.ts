import { describe, expect } from "@effect/vitest"
import { Effect, FastCheck, Fiber, Option, Schedule } from "effect"
import { Entry } from "effect-ldap"
import { setImmediate as nextTurn } from "node:timers/promises"
import { connect, dnsOf, scopedScripted, sharedSlapd, until } from "../support/directory.js"
import { element, entryMessage, integer, message, noticeOfDisconnection, resultMessage } from "../support/messages.js"
import { tidyTest } from "./leaks.js"
import {
  alice,
  boundOnly,
  crowd,
  disconnected,
  expectAccounted,
  failsWith,
  newcomers,
  people,
  type Rig,
  sent,
  survives,
  witnessedCrowd
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(50))
const over = ["ldap"] as const

/** Runs a call whose real answer is held back, so that the client reads these bytes first. */
const answeredBy = <A, E>({ relay }: Rig, bytes: () => Uint8Array, call: Effect.Effect<A, E>) =>
  Effect.gen(function* () {
    relay.stall("toClient")
    const before = relay.bytesToServer
    const fiber = yield* Effect.fork(call)
    yield* until(() => relay.bytesToServer > before)
    relay.inject(bytes())
    relay.resume()
    return yield* Fiber.join(fiber)
  })

describe("a notice of disconnection", () => {
  survives(
    slapd,
    "from slapd fails the request with the server's reason",
    ({ ldap }) =>
      Effect.map(failsWith("ConnectionLost", ldap.get("cn=notice,ou=codes,dc=retcode")), ({ message }) =>
        expect(message).toContain("notice of disconnection, result 52")
      ),
    { retry: Schedule.stop }
  )

  survives(
    slapd,
    "on an idle connection closes it",
    ({ relay }) => {
      relay.inject(noticeOfDisconnection())
      return Effect.zipRight(
        disconnected,
        until(() => relay.open === 0)
      )
    },
    { over }
  )

  survives(
    slapd,
    "lets a read start again, and leaves writes unknown",
    (made) =>
      Effect.gen(function* () {
        const found = yield* answeredBy(made, noticeOfDisconnection, made.ldap.search(crowd))
        expect(dnsOf(found)).toEqual(yield* witnessedCrowd(slapd))
        const items = newcomers(5)
        const result = yield* answeredBy(made, noticeOfDisconnection, made.ldap.addMany(items))
        expect(yield* expectAccounted(slapd, items, result)).toMatchObject({ unknown: 5 })
      }),
    { over }
  )
})

describe("garbage", () => {
  const kinds: Record<string, (id: number) => Uint8Array> = {
    "another protocol": () => Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n"),
    "an empty message": () => Buffer.of(0x30, 0),
    "an indefinite length": () => Buffer.of(0x30, 0x80, 0, 0),
    "a length of 4 GiB": () => Buffer.of(0x30, 0x84, 0xff, 0xff, 0xff, 0xff),
    "a length of 126 bytes": () => Buffer.concat([Buffer.of(0x30, 0xfe), Buffer.alloc(126, 0xff)]),
    "an answer to no request": () => resultMessage(9999, "search"),
    "an answer of another kind": (id) => resultMessage(id, "compare"),
    "an unknown operation": (id) => message(id, element(0x7e)),
    "a result without its fields": (id) => message(id, element(0x65)),
    "an entry that overruns its message": (id) => message(id, Buffer.of(0x64, 0x05, 0x04, 0x7f, 0x41, 0x41, 0x41))
  }

  for (const [kind, bytes] of Object.entries(kinds)) {
    survives(
      slapd,
      `${kind} fails a read, and leaves a write unknown`,
      (made) =>
        Effect.gen(function* () {
          const { ldap, relay } = made
          const answer = (operation: "search" | "add") => () => bytes(sent(relay, operation).at(-1)!.id)
          yield* failsWith("ProtocolViolation", answeredBy(made, answer("search"), ldap.search(crowd)))
          yield* ldap.connection.whoAmI
          const add = answeredBy(made, answer("add"), ldap.connection.add(newcomers(1)[0]))
          expect((yield* failsWith("OutcomeUnknown", add)).cause._tag).toBe("ProtocolViolation")
        }),
      { over }
    )
  }

  survives(
    slapd,
    "under TLS loses the connection, and the read starts again",
    (made) =>
      Effect.gen(function* () {
        const found = yield* answeredBy(made, () => Buffer.alloc(64, 0x41), made.ldap.search(crowd))
        expect(dnsOf(found)).toEqual(yield* witnessedCrowd(slapd))
        expect(made.relay.accepted).toBe(2)
      }),
    { over: ["ldaps", "startTls"] }
  )

  tidyTest("one wrong byte anywhere in a reply is never a defect or a hang", () =>
    Effect.gen(function* () {
      let damage = { at: 0, byte: 0 }
      const server = yield* scopedScripted(({ id, operation }, reply) => {
        if (operation !== "search") return
        const bytes = Buffer.concat([entryMessage(id, alice, { cn: ["A", "B"] }), resultMessage(id, "search")])
        bytes[damage.at % bytes.length] = damage.byte
        reply.raw(bytes)
        reply.close()
      })
      const damages = FastCheck.record({ at: FastCheck.nat(200), byte: FastCheck.nat(255) })
      const tags = new Set<string>()
      for (damage of FastCheck.sample(damages, { seed: 3, numRuns: 200 })) {
        const search = Effect.flatMap(connect(slapd, { url: server.url, retry: Schedule.stop }), (ldap) =>
          ldap.search()
        )
        tags.add(yield* Effect.match(Effect.scoped(search), { onFailure: ({ _tag }) => _tag, onSuccess: () => "none" }))
      }
      expect(tags).toContain("ProtocolViolation")
      expect(tags).not.toContain("OperationTimeout")
    })
  )
})

survives(
  slapd,
  "a reply above maxMessageSize is refused by name, and one below it is not",
  ({ ldap, transport }) =>
    Effect.gen(function* () {
      const sized = (size: number) => {
        const cn = `${transport}-${size}`
        return Entry.make(`cn=${cn},${people}`, { objectClass: "person", cn, sn: "x", description: "x".repeat(size) })
      }
      const [small, large] = [sized(99_000), sized(101_000)]
      expect((yield* ldap.addMany([small, large])).failures).toEqual([])
      expect(Entry.values(Option.getOrThrow(yield* ldap.get(small.dn)), "description")[0].length).toBe(99_000)
      expect((yield* failsWith("ProtocolViolation", ldap.get(large.dn))).message).toContain("maxMessageSize")
    }),
  { maxMessageSize: 100_000 }
)

tidyTest("a reply with padded lengths that comes a byte at a time is read whole", () =>
  Effect.gen(function* () {
    const padded = (tag: number, ...content: Array<Buffer>) => {
      const body = Buffer.concat(content)
      return Buffer.concat([Buffer.of(tag, 0x84, 0, 0, body.length >> 8, body.length & 0xff), body])
    }
    const text = (value: string) => padded(0x04, Buffer.from(value))
    const server = yield* scopedScripted(async ({ id, operation }, reply) => {
      if (operation !== "search") return
      const attributes = padded(0x30, padded(0x30, text("cn"), padded(0x31, text("Zoë"))))
      const entry = padded(0x30, integer(id), padded(0x64, text(alice), attributes))
      const done = padded(0x30, integer(id), padded(0x65, integer(0, 0x0a), text(""), text("")))
      for (const byte of Buffer.concat([entry, done])) {
        reply.raw(Buffer.of(byte))
        await nextTurn()
      }
    })
    const entries = yield* (yield* connect(slapd, { url: server.url })).search()
    expect(entries.map((entry) => [entry.dn, Entry.values(entry, "cn")])).toEqual([[alice, ["Zoë"]]])
  })
)
