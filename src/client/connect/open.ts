import * as Effect from "effect/Effect"
import { connect, type Socket } from "node:net"
import { describeCause } from "../../errors/attempt.js"
import { ConnectionFailed, type TlsFailed } from "../../errors/transport.js"
import { present } from "../../model/Filter.js"
import { search } from "../../protocol/requests.js"
import { Session } from "../../protocol/session.js"
import type { Endpoint } from "../../protocol/url.js"
import { onLiveClock } from "../liveClock.js"
import { ask, type Line } from "./ask.js"
import { bind, type BindFailure } from "./bind.js"
import { type Settings, usesTls } from "../settings.js"
import { handshake, requestStartTls } from "./tls.js"

export type OpenFailure = BindFailure | TlsFailed

/** `strict` refuses an account that must change its password; `none` is for connections that check passwords. */
export type BindMode = "lenient" | "strict" | "none"

const dial = ({ scheme, host, port }: Endpoint, { keepAlive, localAddress, family }: Settings): Socket =>
  scheme === "ldapi"
    ? connect({ path: host })
    : connect({
        host,
        port,
        noDelay: true,
        ...(keepAlive !== false && { keepAlive: true, keepAliveInitialDelay: keepAlive }),
        ...(localAddress !== undefined && { localAddress }),
        ...(family !== undefined && { family })
      })

/** A user's bind is sent only once, so the server must first show that it answers at all. Any answer will do. */
const probe = search({
  base: "",
  scope: "base",
  derefAliases: "never",
  sizeLimit: 0,
  timeLimitSeconds: 0,
  typesOnly: false,
  filter: present("objectClass"),
  attributes: ["1.1"]
})

const unreachable = (url: string, cause: unknown): ConnectionFailed =>
  new ConnectionFailed({ url, reason: describeCause(cause), cause, transient: true })

/**
 * Connects, sets up TLS and binds, as one step: no session leaves here in clear text or anonymous by accident.
 * `keep` receives the line before this can be interrupted again, and from then on must close it.
 */
export const openLine = (
  endpoint: Endpoint,
  settings: Settings,
  mode: BindMode,
  keep: (line: Line) => void
): Effect.Effect<void, OpenFailure> =>
  Effect.suspend(() => {
    const { url } = endpoint
    let socket: Socket | undefined
    let kept = false
    let loginSent = false
    const steps = Effect.gen(function* () {
      const plain = yield* Effect.async<Socket, ConnectionFailed>((resume) => {
        try {
          const dialled: Socket = (socket = dial(endpoint, settings))
            .once("connect", () => resume(Effect.succeed(dialled)))
            .on("error", (cause) => resume(unreachable(url, cause)))
        } catch (cause) {
          resume(unreachable(url, cause))
        }
      })
      if (settings.startTls && endpoint.scheme === "ldap") yield* requestStartTls(plain, endpoint, settings)
      const transport = usesTls(settings, endpoint) ? yield* handshake(plain, endpoint, settings) : plain
      const line = { session: new Session(transport, settings.maxMessageSize), endpoint }
      if (mode !== "lenient" && transport === plain && settings.endpoints.length > 1) yield* ask(line, "search", probe)
      loginSent = mode === "strict"
      if (mode !== "none") yield* bind(line, settings, mode === "lenient")
      const { fault } = line.session
      if (fault) return yield* unreachable(url, fault.reason)
      kept = true
      keep(line)
    })
    const reason = `no answer within the ${settings.connectTimeout} ms of \`connectTimeout\``
    const onTimeout = (): ConnectionFailed => new ConnectionFailed({ url, reason, transient: true })
    return steps.pipe(
      Effect.interruptible,
      Effect.timeoutFail({ duration: settings.connectTimeout, onTimeout }),
      onLiveClock,
      // A user's bind that got no answer may still have counted towards a lockout, so no other server is tried.
      Effect.mapError((error) =>
        loginSent && error._tag === "ConnectionFailed" ? new ConnectionFailed({ ...error, transient: false }) : error
      ),
      Effect.onError(() => Effect.sync(() => kept || socket?.destroy())),
      Effect.catchIf(
        () => kept,
        () => Effect.void
      )
    )
  })
