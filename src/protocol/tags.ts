/** The tags of RFC 4511's protocol operations. */
export const Op = {
  bind: 0x60,
  bindResult: 0x61,
  unbind: 0x42,
  search: 0x63,
  searchEntry: 0x64,
  searchReference: 0x73,
  searchResult: 0x65,
  modify: 0x66,
  modifyResult: 0x67,
  add: 0x68,
  addResult: 0x69,
  delete: 0x4a,
  deleteResult: 0x6b,
  modifyDn: 0x6c,
  modifyDnResult: 0x6d,
  compare: 0x6e,
  compareResult: 0x6f,
  abandon: 0x50,
  extended: 0x77,
  extendedResult: 0x78,
  intermediate: 0x79
} as const

export const controlsTag = 0xa0

/** Each list is in the order of its enumeration on the wire. */
export const scopes = ["base", "one", "sub", "children"] as const
export const aliasModes = ["never", "search", "find", "always"] as const
export const modifyOperations = ["add", "delete", "replace", "increment"] as const
