import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { InvalidEntry } from "../errors/input.js"
import type { DuplicateKey, SyncConflict, TooManyDeletes } from "../errors/sync.js"
import type { SchemaError } from "../services/errors.js"
import { toPlan } from "./changes.js"
import { Classes } from "./classes.js"
import type { Content } from "./content.js"
import { Matcher } from "./match.js"
import { checkOptions, type Options } from "./options.js"
import type { Plan } from "./planValue.js"
import { doomedIn } from "./prune.js"
import { placesWithout, readContents, readTarget } from "./readTarget.js"
import { refusing } from "./refusal.js"
import { type Rule, Rules } from "./rules.js"
import { makeSourceReader } from "./sourceEntry.js"
import { type Context, type Node, Tree } from "./tree.js"
import { Warnings } from "./warnings.js"

/** What planning can fail with, besides the source's own errors. */
export type PlanError = SchemaError | InvalidEntry | DuplicateKey | SyncConflict | TooManyDeletes

/** The secrets that the source has for some entry of the target that does not show them. */
const unseenSecrets = (held: ReadonlyMap<Node, Content>): ReadonlySet<Rule> => {
  const unseen = new Set<Rule>()
  for (const [{ wish }, content] of held) {
    for (const rule of wish?.content?.keys() ?? []) {
      if (rule.isSecret && rule.role === "managed" && !content.has(rule)) unseen.add(rule)
    }
  }
  return unseen
}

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

    const suspects = [...tree.byPlace.values()].filter(({ wish }) => wish?.content)
    const held = yield* readContents(context, suspects)
    const absences = new Map<Rule, ReadonlySet<string>>()
    for (const rule of unseenSecrets(held)) absences.set(rule, yield* placesWithout(context, tree.base, rule))

    return yield* refusing(() => toPlan(context, { tree, matcher, doomed, held, absences }))
  }).pipe(Effect.withSpan("Sync.plan", { captureStackTrace: false }))
