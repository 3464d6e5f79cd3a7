export * from "effect4/Layer"
export {
  effect as scoped,
  effectContext as scopedContext,
  unwrap as unwrapEffect,
  unwrap as unwrapScoped
} from "effect4/Layer"
