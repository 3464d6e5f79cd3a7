import { quote } from "../errors/attempt.js"

/** Gathers what a plan's reader should know: one sentence for each matter, however many entries it concerns. */
export class Warnings {
  private readonly matters = new Map<string, { readonly dn: string; count: number }>()

  add(matter: string, dn: string): void {
    const known = this.matters.get(matter)
    if (known) known.count++
    else this.matters.set(matter, { dn, count: 1 })
  }

  sentences(): ReadonlyArray<string> {
    return [...this.matters].map(
      ([matter, { count, dn }]) => `${matter}: ${quote(dn)}${count > 1 ? ` and ${count - 1} more` : ""}.`
    )
  }
}
