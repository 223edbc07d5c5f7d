// The bounds on the store's queues, buffers, retries and waits.

const KiB = 1024
const MiB = 1024 * KiB

// What users may store.
export const MAX_KEY_BYTES = 4 * KiB
export const MAX_VALUE_BYTES = MiB
export const MAX_BATCH_WRITES = 10_000
export const MAX_BATCH_BYTES = 16 * MiB
/** Keys, and pages of scans, that one transaction may read. */
export const MAX_TRANSACTION_READS = 100_000
export const MAX_SPACE_NAME_BYTES = 255
export const MAX_PEER_NAME_CHARS = 64

/** Room for the largest transaction, every byte of which may take two on the wire, and its keys again in a journal. */
export const MAX_FRAME_BYTES = 80 * MiB

export const DEFAULT_TIMEOUT_MS = 10_000

// Time. A peer may be busy for a second between two beats and still not count as silent.
export const TICK_MS = 100
export const BEAT_MS = 400
export const SILENCE_MS = 1800
export const LEASE_MS = 1500
/** A copy waits this many lease terms, so its clock may run up to a tenth faster than the owner's. */
export const LEASE_MARGIN = 1.1
/** A peer is taken back after it has been reachable this long; the time doubles with each relapse. */
export const STEADY_MS = 1000
export const MAX_STEADY_MS = 30_000
/** A request between peers that moves little data. */
export const CALL_MS = 700
/** A request between peers that waits for a disk, or carries a batch or a chunk. */
export const DISK_CALL_MS = 5000
/** How long an owner holds a request that it cannot serve yet. */
export const PARK_MS = 800
/** How long a stopping peer tries to hand over. */
export const FAREWELL_MS = 1500

// Retries. Holders remember a write's ticket for much longer than a client may send it again.
export const FIRST_ATTEMPT_MS = 2500
export const MAX_ATTEMPT_MS = 10_000
export const MAX_BACKOFF_MS = 100
export const MAX_RETRY_MS = 120_000
export const TICKET_MEMORY_MS = 600_000

// Sizes of what travels in one message.
export const REQUEST_KEYS = 4096
export const REQUEST_BYTES = MiB
export const GET_KEYS = 512
export const PAGE_KEYS = 1024
export const PAGE_BYTES = MiB
export const BATCH_KEYS = 4096
export const BATCH_BYTES = 4 * MiB
export const CHUNK_KEYS = 4096
export const CHUNK_BYTES = 512 * KiB
/** Fewer writes than this wait for the answer to a client's last write request, for so long at most, to share the next. */
export const HOLD_WRITES = { belowCalls: 256, ms: 10 }
/** Requests that `load` keeps in flight. */
export const LOAD_WINDOW = 4

// While requests come closer together than this gap, bulk work rests after each step, for a multiple of the time that it took.
export const BUSY_REQUEST_GAP_MS = 20
export const COURTESY_FACTOR = 3
export const MAX_COURTESY_MS = 250

// What a peer keeps for others.
/** Writes waiting at one span; more are told to come back. */
export const MAX_QUEUED_BYTES = 64 * MiB
/** Keys noted for a holder that is away; past this it is copied anew. */
export const MAX_JOURNAL_KEYS = 250_000
/** Keys written since they were copied; past this, writes wait for the handover to catch up. */
export const MAX_UNSENT_KEYS = 20_000
/** A batch that adds more than this share of a copy's last known room reserves it first. */
export const UNRESERVED_SHARE = 1 / 128
/** Room is kept this long for a batch that does not come. */
export const RESERVATION_MS = 30_000
/** A handover's receiver gives up after this long without a chunk. */
export const INTAKE_IDLE_MS = 15_000
/** Recent changes of one span, for watches and for validating transactions. */
export const HISTORY_BYTES = 8 * MiB
/** A copy of a span that nobody watches needs less: it matters only to the transactions under way when it becomes the owner. */
export const COPY_HISTORY_BYTES = MiB
export const HISTORY_MS = 60_000
/** Changes that a watch holds for its reader. */
export const WATCH_BUFFER_BYTES = 16 * MiB
export const MAX_RECENT_MOVES = 16
export const MAX_RUNS_REMEMBERED = 64

// Transactions.
/** An intent or outcome this old has been abandoned by its caller. */
export const ABANDONED_MS = 2000
/** A caller whose commit is large or has been slow may ask for up to this long. */
export const MAX_PATIENCE_MS = 10_000
export const LOCK_MS = 1500
export const CONFLICTS_BEFORE_LOCKING = 2
