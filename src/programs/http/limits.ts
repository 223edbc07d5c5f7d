// The bounds on what the door keeps for its callers, and on how long it waits for them.
import {
  CALLER_MEMORY_BYTES,
  DEFAULT_TIMEOUT_MS,
  MAX_VALUE_BYTES,
  PAGE_BYTES,
  SLOW_RETRY_MS
} from '../../limits.js'

const KiB = 1024

/** What all bearers share, by the rule of `Pool`: one alone gets half. */
export const MEMORY_BYTES = CALLER_MEMORY_BYTES
/** The request line and headers. Each byte of a key may take three, and a cursor has many keys. */
export const MAX_HEAD_BYTES = 128 * KiB
/** What a request counts for, besides its body and its answer. */
export const REQUEST_BYTES = MAX_HEAD_BYTES
/** More than the requests that fit in memory, so that the others can be told to wait. */
export const MAX_CONNECTIONS = 2 * (MEMORY_BYTES / REQUEST_BYTES)
/** The largest value fits even if JSON takes six bytes for each of its own. */
export const MAX_JSON_BYTES = 8 * MAX_VALUE_BYTES
/** Parsed, a byte of JSON takes about this many. */
export const JSON_WEIGHT = 4

export const PAGE_ENTRIES = { usual: 1000, most: 10_000 }
/** A page of a listing ends once it has this many bytes. */
export const LISTING_BYTES = 4 * PAGE_BYTES
/** The keys that a batch reads at once. Any of them may hold the largest value. */
export const CHECKS_AT_ONCE = 16

/** A caller may send or read nothing for this long, or fall this far behind the slowest pace. */
export const PATIENCE_MS = DEFAULT_TIMEOUT_MS
export const SLOWEST_BYTES_PER_MS = 1
export const KEEP_ALIVE_MS = 3 * PATIENCE_MS
/** A watch with nothing to tell sends a comment this often, or proxies would end it. */
export const HEARTBEAT_MS = KEEP_ALIVE_MS / 2
export const RETRY_AFTER_MS = SLOW_RETRY_MS

/** Invites whose handles are open. As many more may wait to be tried, a few at a time. */
export const MAX_BEARERS = 256
export const OPENED_AT_ONCE = 16
export const IDLE_BEARER_MS = 30 * DEFAULT_TIMEOUT_MS
/** For this long the mesh is not asked again about an invite that failed, or about its health. */
export const VERDICT_MS = RETRY_AFTER_MS / 2
export const HEALTH_TIMEOUT_MS = 3 * SLOW_RETRY_MS
