import { locateOpenLdap } from "./openldapInstall.js"

/** Vitest's global setup: unpacks OpenLDAP once, and fails the run if there is none to be had. */
export const setup = async (): Promise<void> => {
  await locateOpenLdap()
}
