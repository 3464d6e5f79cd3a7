export const onEffect4: boolean = true

export const tsconfig = "tsconfig.v4.json"

export const nodeOptions = [
  "--import",
  "tsx",
  "--import",
  new URL("../../scripts/effect4/register.ts", import.meta.url).href
]

export const forThisEffect = (source: string): string =>
  source
    .replace(/Effect\.Effect\.(?=Success|Error)/g, "Effect.")
    .replaceAll("Effect.Effect.Context", "Effect.Services")
    .replaceAll("Schema.positive()", "Schema.check(Schema.isGreaterThan(0))")
    .replace(/Schema\.Literal\((.*?)\)/g, "Schema.Literals([$1])")
