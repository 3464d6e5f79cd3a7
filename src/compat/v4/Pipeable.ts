import * as Pipeable from "effect4/Pipeable"

export * from "effect4/Pipeable"

export const Class = (): new () => Pipeable.Pipeable => Pipeable.Class
