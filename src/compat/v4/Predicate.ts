export * from "effect4/Predicate"
export { isNotNullish as isNotNullable, isNullish as isNullable, isObject as isRecord } from "effect4/Predicate"
