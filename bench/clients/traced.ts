// Our look-ups under OpenTelemetry's OTLP tracer. Each batch of spans is serialized, counted and then dropped.
import * as OtlpSerialization from "@effect/opentelemetry/OtlpSerialization"
import * as OtlpTracer from "@effect/opentelemetry/OtlpTracer"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { connected, lookUp } from "../connected.js"
import { serve } from "../task.js"

let exports = 0

const dropping = HttpClient.make((request) =>
  Effect.sync(() => (exports++, HttpClientResponse.fromWeb(request, new Response("{}"))))
)

const tracer = OtlpTracer.layer({ url: "http://127.0.0.1/v1/traces", resource: { serviceName: "bench" } }).pipe(
  Layer.provide([OtlpSerialization.layerJson, Layer.succeed(HttpClient.HttpClient, dropping)])
)

await serve({
  lookUp: connected((ldap, task) =>
    Effect.filterOrDieMessage(Effect.provide(lookUp(ldap, task), tracer), () => exports > 0, "No span was exported.")
  )
})
