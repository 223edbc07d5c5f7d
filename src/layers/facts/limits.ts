// The bounds on what facts hold, and on what they do at once.
import { DEFAULT_TIMEOUT_MS, MAX_TRANSACTION_READS } from '../../limits.js'

const MiB = 1024 * 1024

export const MAX_DATABASE_NAME_BYTES = 200
/** Of a relation or a category. */
export const MAX_NAME_BYTES = 512
export const MAX_ID_CHARS = 64
export const MAX_BIGINT_BITS = 8192n

/** Facts whose long values are fetched together. */
export const FACTS_PER_FETCH = 32
/** Of long values that start alike, and so are sorted in memory. */
export const MAX_SORTED_MIB = 64

/** One write of an import: far below a transaction's limits, so that others never wait for long. */
export const IMPORT_WRITES = 2500
export const IMPORT_BYTES = 4 * MiB
/** Old facts that one write of several rows removes; past this it is split. */
export const IMPORT_REMOVALS = 5000
/** Destroyed objects, or replaced relations, whose facts are looked up together. */
export const ERASED_AT_ONCE = 256
/** What it takes to decode a fact's key and to write both of its keys, in the units of `pace`. */
export const FACT_WORK = 512

/** Below one category, at any depth. A query on it holds a page of each. */
export const MAX_SUBCATEGORIES = 1000

// Constraints.
/** Reads that a write makes together to check them. */
export const LOOKS_AT_ONCE = 1024
/** Facts that break a new constraint, and that the write which adds it can mend. */
export const MAX_SUSPECTS = MAX_TRANSACTION_READS / 4
/** How often one write checks all facts anew because another has broken its constraint. */
export const MAX_TRIALS = 4
export const TRIAL_LEASE_MS = 3 * DEFAULT_TIMEOUT_MS
export const TRIAL_RENEW_MS = TRIAL_LEASE_MS / 6

/** Blobs of one write that go up together. */
export const UPLOADS_AT_ONCE = 4

// match.
export const MAX_CONDITIONS = 64
export const MAX_LISTED_VALUES = 1000
/** How far it reads into each index, round by round, to find the shortest. */
export const MATCH_PROBES = [64, 512, 4096, 32_768]
export const TESTED_AT_ONCE = 256
export const TESTED_KEYS = 4096
/** About how many entries a scan could read in the time that it takes to start another. */
export const KEYS_PER_SCAN = 32
