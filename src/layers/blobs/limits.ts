// The bounds on what blobs do at once.
import { DEFAULT_TIMEOUT_MS, MAX_KEY_BYTES, TICKET_MEMORY_MS } from '../../limits.js'

const KiB = 1024

export const PART_BYTES = 512 * KiB
/** A blob up to this share of a part lies in its record, and has no parts. */
export const INLINE_SHARE = 1 / 8
/** The rest is for what the keys of parts add. */
export const MAX_BLOB_KEY_BYTES = MAX_KEY_BYTES - 96
export const MAX_TYPE_CHARS = 255
/** Parts of one upload or download that are in flight: at first, and at most. */
export const PART_WINDOW = { first: 4, most: 8 }

/** An upload whose writer has been silent for this long may be swept. */
export const UPLOAD_LEASE_MS = 3 * DEFAULT_TIMEOUT_MS
export const UPLOAD_RENEW_MS = UPLOAD_LEASE_MS / 6
/** A part that a silent writer had sent may still arrive for this long. */
export const STRAGGLER_MS = TICKET_MEMORY_MS
/** A call waits this long for tidying up. What is left goes on in the background. */
export const TIDY_WAIT_MS = DEFAULT_TIMEOUT_MS / 5
/** Between two sweeps of one store by one handle: this long, or so many times as long as one. */
export const SWEEP_GAP = { ms: DEFAULT_TIMEOUT_MS, factor: 50 }
/** Dead versions that a sweep removes together. */
export const SWEPT_AT_ONCE = 8
/** Prefixes of its key under which a guest tries to sweep. */
export const SWEPT_PREFIXES = 8
