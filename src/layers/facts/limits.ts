// The bounds on what facts do at once.

const MiB = 1024 * 1024

/** One write of an import: far below a transaction's limits, so that others never wait for long. */
export const IMPORT_WRITES = 2500
export const IMPORT_BYTES = 4 * MiB
/** Old facts that one write of several rows removes; past this it is split. */
export const IMPORT_REMOVALS = 5000
/** Destroyed objects whose facts are looked up together. */
export const SWEEPS_AT_ONCE = 256
/** What it takes to decode a fact's key and to write both of its keys, in the units of `pace`. */
export const FACT_WORK = 512
