import type * as Effect from "effect/Effect"
import type { SendError } from "../../services/errors.js"
import type { ServerInfo } from "../../services/requests.js"
import { perform } from "../binding.js"
import { isTls } from "../connect/ask.js"
import type { Connection } from "../pool/connection.js"
import { Request } from "../request.js"
import { checkOptions } from "../requestOptions.js"
import type { Route } from "../route.js"
import type { Subject } from "../telemetry.js"

/** It sends nothing: it only waits for a connection, and looks at it. */
class Look<A> extends Request<A, SendError> {
  override toWriter = true
  protected readonly subject: Subject = { operation: "bind" }
  look!: (connection: Connection) => A

  protected begin(connection: Connection): void {
    this.succeed(this.look(connection))
  }

  protected answered(): void {}

  protected override observe(): undefined {
    return undefined
  }
}

/** Something about the connection that takes the route's writes. */
export const aboutConnection = <A>(route: Route, look: (connection: Connection) => A): Effect.Effect<A, SendError> =>
  perform((caller) => Object.assign(new Look<A>(route, caller, checkOptions(route.settings, {})), { look }))

export const server = (route: Route): Effect.Effect<ServerInfo, SendError> =>
  aboutConnection(route, ({ endpoint, session: { socket } }) => ({
    url: endpoint.url,
    tls: isTls(socket)
      ? {
          protocol: socket.getProtocol() ?? "",
          cipher: socket.getCipher()?.name,
          peerCertificate: socket.getPeerCertificate()
        }
      : undefined
  }))
