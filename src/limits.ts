// The bounds on the core's queues, buffers, retries and waits.

const KiB = 1024
const MiB = 1024 * KiB

// What users may store.
export const MAX_KEY_BYTES = 4 * KiB
export const MAX_VALUE_BYTES = MiB
export const MAX_BATCH_WRITES = 250_000
export const MAX_BATCH_BYTES = 64 * MiB
/** Keys, and pages of scans, that one transaction may read. */
export const MAX_TRANSACTION_READS = 100_000
export const MAX_SPACE_NAME_BYTES = 255
export const MAX_PEER_NAME_CHARS = 64

export const DEFAULT_TIMEOUT_MS = 10_000

// Time. A peer may be busy for a second between two beats and still not count as silent.
export const TICK_MS = 100
export const BEAT_MS = 400
export const SILENCE_MS = 1800
/** After this long without a caller or a change, a peer rests: it ticks and beats less often. */
export const LULL_MS = 5000
/** The same after a change in a large mesh, where one change follows another for minutes. */
export const SHORT_LULL_MS = 1000
export const REST_TICK_MS = 1000
export const REST_BEAT_MS = 2000
export const LEASE_MS = 1500
/**
 * A copy waits this many lease terms, so its clock may run up to a tenth faster than the owner's.
 */
export const LEASE_MARGIN = 1.1
/**
 * A peer is taken back after it has been reachable this long; the time doubles with each relapse.
 */
export const STEADY_MS = 1000
export const MAX_STEADY_MS = 30_000
/** A request between peers that moves little data. */
export const CALL_MS = 700
/** The same, where it is better to pass over a slow peer than to wait for a dead one. */
export const ROLL_CALL_MS = 300
/** A request between peers that waits for a disk, or carries a batch or a chunk. */
export const DISK_CALL_MS = 5000
/** How long an owner holds a request that it cannot serve yet. */
export const OWNER_WAIT_MS = 800
/** How long a stopping peer tries to hand over. */
export const SHUTDOWN_MS = 1500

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
/**
 * Fewer writes than this wait for the answer to a client's last write request, for so long at most,
 * to share the next. A step of a commit waits as long for its wave.
 */
export const LINGER = { belowCalls: 256, ms: 10 }
/** Requests that `load` keeps in flight. */
export const LOAD_WINDOW = 4

// Work that grows with a request is done in steps, between which the event loop turns.
export const STEP_KEYS = 4096
export const STEP_BYTES = 4 * MiB
export const STEP_MS = 10
/** The most by which the work done for one caller counts as ahead of another's. */
export const MAX_LEAD_MS = 10 * STEP_MS
/** One batch takes no further request once it has done the work of this many steps. */
export const STEPS_PER_BATCH = 3

// What one client has on its way to one span. Each kind of request has a window of its own.
/** A request with more bytes than this is bulk. */
export const BULK_BYTES = 64 * KiB
export const BULK_WINDOW_BYTES = 8 * MiB
export const SMALL_WINDOW_REQUESTS = 1024
/** A page of a scan counts as `PAGE_WEIGHT` keys. */
export const READ_WINDOW_KEYS = 8192
export const PAGE_WEIGHT = 128
/** A window shrinks while answers take longer than this. */
export const SLOW_ANSWER_MS = 1000

// While requests come closer together than this gap, bulk work rests after each step, for a
// multiple of the time that it took.
export const BUSY_REQUEST_GAP_MS = 20
export const THROTTLE_FACTOR = 3
export const MAX_THROTTLE_MS = 250

// What a peer keeps for others.
/** The memory that all callers share at one peer. One alone gets half: the largest commit fits. */
export const CALLER_MEMORY_BYTES = 8 * MAX_BATCH_BYTES
/** What a request, a transaction, a claim or a client counts for there, besides its bytes. */
export const ITEM_BYTES = 4 * KiB
/** The same for a snapshot, which keeps old entries on disk. */
export const SNAPSHOT_BYTES = CALLER_MEMORY_BYTES / 512
/** Pages that are being read at one time, and those for one caller: Node has four threads. */
export const MAX_PAGE_READS = 16
export const CALLER_PAGE_READS = 3
/** The receipts of one client; past this, its writes wait until it has finished with its oldest. */
export const MAX_RECEIPT_BYTES = 32 * MiB
/** Keys written since they were copied; past this, writes wait for the handover to catch up. */
export const MAX_UNSENT_KEYS = 20_000
/** A batch that adds more than this share of a copy's last known room reserves it first. */
export const UNRESERVED_SHARE = 1 / 128
/** Room is kept this long for a batch that does not come. */
export const RESERVATION_MS = 30_000
/** A handover's receiver gives up after this long without a chunk. */
export const RECEIVER_IDLE_MS = 15_000
/**
 * What the log keeps of one span: so many bytes of keys and as many of values, for so long. While
 * a holder is away it keeps twice the keys, for any time.
 */
export const LOG_BYTES = 8 * MiB
export const LOG_MS = 60_000
/** How long an owner keeps a watch waiting for a change. */
export const WATCH_POLL_MS = LOG_MS / 6
/** Changes that a watch holds for its reader. */
export const WATCH_BUFFER_BYTES = 16 * MiB
export const MAX_RECENT_MOVES = 16
export const MAX_FORMER_MEMBERS = 128
/** In a mesh with more placed members than this, layouts spread lazily. */
export const SMALL_MESH = 16
export const MAX_RUNS_REMEMBERED = 64

// Transactions.
/** An intent or outcome this old has been abandoned by its caller. */
export const ABANDONED_MS = 2000
/** A caller whose commit is large or has been slow may ask for up to this long. */
export const MAX_PATIENCE_MS = 10_000
export const CLAIM_MS = 1500
export const CONFLICTS_BEFORE_CLAIMING = 2
/**
 * Of one client's transactions on a busy key, this many wait at the owner, the rest in the client.
 */
export const CONTENDERS_PER_KEY = 2
/** How long a request waits for an intent or a claim before it looks for a way round. */
export const BLOCKED_MS = 20
/** A commit with more writes or reads than this many steps of keys is sent in parts. */
export const SINGLE_COMMIT_STEPS = 2.5
/** Intents in one part. Each is several times the work of a plain write. */
export const PART_INTENTS = 1024
/** Parts of one commit that are in flight. */
export const COMMIT_WINDOW = 3
/** What an intent counts for, besides its keys and value. */
export const INTENT_OVERHEAD_BYTES = 200

// Snapshots.
/** How long writes may wait for a snapshot. It doubles with each attempt that fails. */
export const FIRST_FREEZE_MS = 200
export const MAX_FREEZE_MS = 1600
/** A peer drops a snapshot that it has not heard of for this long. */
export const SNAPSHOT_LEASE_MS = 20_000
export const SNAPSHOT_RENEW_MS = 4000
/** The reads of one snapshot that are in flight. */
export const SNAPSHOT_WINDOW = 8

// Keys that expire.
export const MAX_TTL_MS = 100 * 365 * 86_400_000
/** A span with deadlines has a batch at least this often, by which its holders store the time. */
export const CLOCK_BATCH_MS = 500
/** Keys that could not be deleted within this time of their deadline are hidden until they are. */
export const LAPSE_AFTER_MS = 250
/** A read waits rather than show a key this long after its deadline. */
export const OVERDUE_MS = 600
/** An owner looks at its deadlines at least this often, to find out when none is left. */
export const DEADLINE_LOOK_MS = 10_000

// The locks that users take.
export const DEFAULT_LOCK_TTL_MS = 10_000
export const MIN_LOCK_TTL_MS = 100
export const MAX_LOCK_NAME_BYTES = KiB
/**
 * A lock's signal aborts after this share of its ttl without a renewal. The rest allows for clocks
 * that differ in rate by a tenth, and for its holder to stop.
 */
export const LOCK_TRUST = 0.8

// Slow holders.
/** A holder is set aside once it has lagged in three batches of four, over this time. */
export const LAG_WINDOW_MS = 2000
/** A peer's link counts by its best round trip in this time, which holds all answers to a beat. */
export const LINK_WINDOW_MS = 2000
export const FEWEST_LAG_SAMPLES = 3
/** A sync that takes this long need not be waited for to know that the disk is slow. */
export const STALL_MS = 2500
/** A slow peer is taken back after keeping pace this long; the time doubles with each relapse. */
export const PROBATION_MS = 8000
export const MAX_PROBATION_MS = 24_000
/** The same for one whose slowness shows only under load, and how long a relapse is remembered. */
export const MAX_BLIND_PROBATION_MS = 600_000
/** Batches are cut to what the links carry in this time, and are never smaller than this. */
export const BATCH_LINK_MS = 600
export const MIN_BATCH_BYTES = 32 * KiB
/** A message that keeps moving is waited for this long. */
export const MAX_MESSAGE_MS = 120_000
/** A holder that answers, but takes in a batch or a chunk more slowly than this, is given up. */
export const LEAST_BYTES_PER_MS = 10

// Limited invites.
export const MAX_GRANTS = 1000
export const MAX_GRANT_NAME_CHARS = 64
/** Spaces and databases of facts together. */
export const MAX_GRANT_SPACES = 32
/** A peer serves guests for this long after most voters told it that its layout is the latest. */
export const GUEST_LEASE_MS = 3000
/** How many replaced secrets the layout remembers. */
export const MAX_RETIRED_SECRETS = 32
/** After a guest's snapshot, its grant waits this many times as long before the next is taken. */
export const GUEST_SNAPSHOT_PAUSE = 4
/** Guests share a survey for this long. */
export const GUEST_SURVEY_MS = 100
