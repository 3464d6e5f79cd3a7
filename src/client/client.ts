import type * as Effect from "effect/Effect"
import type { Credentials } from "../services/connectionOptions.js"
import type { ConnectError } from "../services/errors.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { Route } from "./route.js"

/** What batches and logins need of the client beyond LdapConnection. */
export interface Client {
  /** The service account's route. */
  readonly home: Route
  /** Runs work as a user who is logging in. */
  readonly logIn: <A, E>(
    credentials: Credentials,
    work: (route: Route) => Effect.Effect<A, E>
  ) => Effect.Effect<A, E | ConnectError>
}

/** The client behind each of our services. A service that a user has wrapped or made has none, and is used as it is. */
export const clients = new WeakMap<LdapConnectionService, Client>()
