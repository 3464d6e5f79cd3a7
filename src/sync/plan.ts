import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { InvalidEntry } from "../errors/input.js"
import type { DuplicateKey, SyncConflict, TooManyDeletes } from "../errors/sync.js"
import type { SchemaError } from "../services/errors.js"
import { toPlan } from "./changes.js"
import { Classes } from "./classes.js"
import { linkersOfReusedNames } from "./links.js"
import { Matcher } from "./match.js"
import { checkOptions, type Options } from "./options.js"
import type { Plan } from "./planValue.js"
import { doomedIn } from "./prune.js"
import { readContents, readTarget } from "./readTarget.js"
import { refusing } from "./refusal.js"
import { Rules } from "./rules.js"
import { absentSecrets } from "./secrets.js"
import { makeSourceReader } from "./sourceEntry.js"
import { type Context, Tree } from "./tree.js"
import { Warnings } from "./warnings.js"

/** What planning can fail with, besides the source's own errors. */
export type PlanError = SchemaError | InvalidEntry | DuplicateKey | SyncConflict | TooManyDeletes

/**
 * Works out the changes that bring the target in line with the source, and writes nothing.
 * `target.apply(plan.changes)` carries them out. If either side cannot be read to its end there is no plan.
 */
export const plan = <E = never, R = never>(options: Options<E, R>): Effect.Effect<Plan, E | PlanError, R> =>
  Effect.gen(function* () {
    yield* refusing(() => checkOptions(options))
    const { source, target } = options
    const schema = yield* target.connection.schema
    const rules = yield* refusing(() => new Rules(schema, options))
    const context: Context = { settings: options, rules, classes: new Classes(rules), warnings: new Warnings() }

    const tree = new Tree(target.config.base)
    const noBase = yield* readTarget(context, tree)

    const matcher = new Matcher(context, tree)
    const read = makeSourceReader(context)
    yield* Stream.runForEachChunk(source, (records) =>
      refusing(() => Chunk.forEach(records, (record) => matcher.offer(...read(record))))
    )
    if (noBase && !matcher.wishes.has(tree.basePlace)) return yield* noBase
    if (matcher.wishes.size === 0) context.warnings.add("The source has no entries for the target", tree.base)
    yield* refusing(() => matcher.settle())
    const doomed = yield* refusing(() => doomedIn(context, tree))

    const differing = [...tree.byPlace.values()].filter(({ wish }) => wish?.content)
    const linking = yield* linkersOfReusedNames(context, tree, matcher.wishes.values())
    const held = yield* readContents(context, [...differing, ...linking])
    // These are wanted as they are now.
    for (const node of linking) node.wish!.content = new Map(held.get(node))
    const absences = yield* absentSecrets(context, held)

    return yield* refusing(() => toPlan(context, { tree, matcher, doomed, held, absences }))
  }).pipe(Effect.withSpan("Sync.plan", { captureStackTrace: false }))
