// The bounds on the core's queues, buffers, retries and waits. They follow from the first five.
const KiB = 1024
const MiB = 1024 * KiB

/** How often a peer looks at what is due. Its beats, leases and retries count in these. */
export const TICK_MS = 100
/** How long a call may make no progress. What waits or remembers for a caller counts in these. */
export const DEFAULT_TIMEOUT_MS = 10_000
/** Work that grows with a request is done in steps, between which the event loop turns. */
export const STEP_MS = 10
/** The keys of one step. Requests, batches and chunks count in these. */
export const STEP_KEYS = 4096
/** Every message has to hold one such value, so bytes count in these. */
export const MAX_VALUE_BYTES = MiB

// What users may store.
export const MAX_KEY_BYTES = 4 * KiB
export const MAX_BATCH_WRITES = 250_000
export const MAX_BATCH_BYTES = 64 * MAX_VALUE_BYTES
/** Keys, and pages of scans, that one transaction may read. */
export const MAX_TRANSACTION_READS = 100_000
export const MAX_SPACE_NAME_BYTES = 255
export const MAX_PEER_NAME_CHARS = 64
/** A peer's weight lies between this and its inverse. */
export const MAX_WEIGHT = 10_000
export const MAX_TTL_MS = 100 * 365 * 86_400_000
export const MAX_LOCK_NAME_BYTES = KiB
export const MAX_GRANTS = 50_000
export const MAX_GRANT_NAME_CHARS = 64
/** Spaces and databases of facts together. */
export const MAX_GRANT_SPACES = 32
export const MAX_RULES = 256
/** What the prefixes and names in one invite's rules may take. */
export const MAX_RULES_BYTES = 32 * KiB
export const DEFAULT_BYTES_PER_HOUR = 1_000_000_000

// Signs of life.
export const BEAT_MS = 4 * TICK_MS
/** A peer may be busy for this long between two beats, and still not count as silent. */
const BUSY_MS = 10 * TICK_MS
export const SILENCE_MS = 2 * BEAT_MS + BUSY_MS
export const LEASE_MS = BEAT_MS + BUSY_MS + TICK_MS
/** A copy waits so many leases, so its clock may run up to a tenth faster than the owner's. */
export const LEASE_MARGIN = 1.1
/** A peer is taken back once it has been reachable this long. That doubles with each relapse. */
export const STEADY_MS = BUSY_MS
export const MAX_STEADY_MS = 30 * STEADY_MS
/** After this long without a caller or a change, a peer rests: it ticks and beats less often. */
export const LULL_MS = DEFAULT_TIMEOUT_MS / 2
export const REST_TICK_MS = 10 * TICK_MS
export const REST_BEAT_MS = 2 * REST_TICK_MS
/** The lull after a change in a large mesh, where one change follows another for minutes. */
export const SHORT_LULL_MS = REST_TICK_MS

// Requests between peers.
/** For one that moves little data. */
export const CALL_MS = 7 * TICK_MS
/** The same, where it is better to pass over a slow peer than to wait for a dead one. */
export const ROLL_CALL_MS = 3 * TICK_MS
/** For one that waits for a disk, or carries a batch or a chunk. */
export const DISK_CALL_MS = DEFAULT_TIMEOUT_MS / 2
/** For one that finds the cut in a large range. */
export const SHIFT_MS = 6 * DEFAULT_TIMEOUT_MS
/** The pause before a peer tries again: as a rule, while callers wait, and once it looks futile. */
export const RETRY_MS = 2 * TICK_MS
export const QUICK_RETRY_MS = TICK_MS / 2
export const SLOW_RETRY_MS = REST_TICK_MS
/** The same where a member had no room. */
export const NO_ROOM_RETRY_MS = REST_BEAT_MS
/** Long enough to last until the next refusal, if room stays short. */
export const REFUSAL_MEMORY_MS = 2 * NO_ROOM_RETRY_MS
/** How long a voter that failed to answer is passed over. */
export const AVOID_VOTER_MS = 2 * LEASE_MS
/** After its own start, a peer gives the others this long before it copies their spans. */
export const STARTUP_MS = DEFAULT_TIMEOUT_MS
/** How long a stopping peer tries to hand over. */
export const SHUTDOWN_MS = LEASE_MS

// A client's attempts.
/** How long an owner holds a request that it cannot serve yet. */
export const OWNER_WAIT_MS = 2 * BEAT_MS
/** A refusal should arrive this long before the deadline, or it could not be told from silence. */
export const REPLY_MARGIN_MS = TICK_MS
export const FIRST_ATTEMPT_MS = DEFAULT_TIMEOUT_MS / 4
export const MAX_ATTEMPT_MS = DEFAULT_TIMEOUT_MS
/** An attempt gets a millisecond more for each of this many bytes. */
export const ATTEMPT_BYTES_PER_MS = 200
export const MAX_BACKOFF_MS = TICK_MS
/** A client asks around for a newer layout at most this often. */
export const LOCATE_GAP_MS = MAX_BACKOFF_MS / 5
/** A write is sent again, and a message that keeps moving is waited for, for so long at most. */
export const MAX_RETRY_MS = 12 * DEFAULT_TIMEOUT_MS
export const MAX_MESSAGE_MS = MAX_RETRY_MS
/** Holders remember a write's ticket for much longer than a client may send it again. */
export const TICKET_MEMORY_MS = 5 * MAX_RETRY_MS
/**
 * Fewer writes than this wait for the answer to a client's last write request, for so long at most,
 * to share the next. A step of a commit waits as long for its wave.
 */
export const LINGER = { belowCalls: STEP_KEYS / 16, ms: STEP_MS }

/**
 * A handle whose state is wanted asks a member after `quietMs` without an answer, and is offline
 * once so many were `asked` in vain. Its pauses then double, unless a call is waiting.
 */
export const PRESENCE = {
  quietMs: DEFAULT_TIMEOUT_MS / 3,
  asked: 6,
  firstPauseMs: RETRY_MS,
  mostPauseMs: DEFAULT_TIMEOUT_MS * 0.8,
  urgedMs: SLOW_RETRY_MS
}

// What travels in one message.
export const STEP_BYTES = 4 * MAX_VALUE_BYTES
export const REQUEST_KEYS = STEP_KEYS
export const REQUEST_BYTES = MAX_VALUE_BYTES
/** `expire` takes a second round trip for a larger value, to say how much it weighs. */
export const FIRST_RETIME_BYTES = REQUEST_BYTES / 2048
export const GET_KEYS = STEP_KEYS / 8
export const PAGE_KEYS = STEP_KEYS / 4
export const PAGE_BYTES = MAX_VALUE_BYTES
export const BATCH_KEYS = STEP_KEYS
export const BATCH_BYTES = STEP_BYTES
export const CHUNK_BYTES = MAX_VALUE_BYTES / 2
/** A request with more bytes or keys than these is bulk. */
export const BULK_BYTES = REQUEST_BYTES / 16
export const BULK_KEYS = REQUEST_KEYS / 16

// What one client has on its way to one span. Each kind of request has a window of its own.
export const BULK_WINDOW_BYTES = 2 * BATCH_BYTES
export const SMALL_WINDOW_REQUESTS = BATCH_KEYS / 4
/** A page of a scan counts as `PAGE_WEIGHT` keys. */
export const READ_WINDOW_KEYS = 2 * STEP_KEYS
export const PAGE_WEIGHT = PAGE_KEYS / 8
/** Requests that `load` keeps in flight. */
export const LOAD_WINDOW = BATCH_BYTES / REQUEST_BYTES
/** A window, or the requests of a load, shrink while answers take longer than this. */
export const SLOW_ANSWER_MS = DEFAULT_TIMEOUT_MS / 10

// Turns.
/** The most by which the work done for one caller counts as ahead of another's. */
export const MAX_LEAD_MS = 10 * STEP_MS
/** While tasks wait, the event loop turns this often between two steps of theirs. */
export const TURNS_PER_STEP = 3
/** One batch takes no further request once it has done the work of this many steps. */
export const STEPS_PER_BATCH = 3
/** Nor any from a caller that has filled this much of it, if others have lately written too. */
export const CALLER_SHARE = 1 / 4
/** A key is hashed, compared and copied many times, so each of its bytes counts as this many. */
export const KEY_BYTE_WEIGHT = 8
// While requests come closer together than this gap, bulk work rests after each step, for a
// multiple of the time that it took.
export const BUSY_REQUEST_GAP_MS = 2 * STEP_MS
export const THROTTLE_FACTOR = 7
export const MAX_THROTTLE_MS = 5 * TICK_MS

// What a peer keeps for others.
/** The memory that all callers share at one peer. One alone gets half: the largest commit fits. */
export const CALLER_MEMORY_BYTES = 8 * MAX_BATCH_BYTES
/** What a request, a transaction, a claim or a client counts for there, besides its bytes. */
export const ITEM_BYTES = 4 * KiB
/** The same for a snapshot, which keeps old entries on disk. */
export const SNAPSHOT_BYTES = CALLER_MEMORY_BYTES / 512
/** The receipts of one client; past this, its writes wait until it has finished with its oldest. */
export const MAX_RECEIPT_BYTES = CALLER_MEMORY_BYTES / 16
/** Node reads and writes files on this many threads, of which one caller never gets all. */
const THREADS = 4
export const CALLER_PAGE_READS = THREADS - 1
export const MAX_PAGE_READS = 4 * THREADS
/** Keys written since they were copied; past this, writes wait for the handover to catch up. */
export const MAX_UNSENT_KEYS = 5 * BATCH_KEYS
/** A batch that adds more than this share of a copy's last known room reserves it first. */
export const UNRESERVED_SHARE = 1 / 128
/** Room is kept this long for a batch that does not come. */
export const RESERVATION_MS = 6 * DISK_CALL_MS
/** A handover's receiver gives up after this long without a chunk. */
export const RECEIVER_IDLE_MS = 3 * DISK_CALL_MS
/**
 * What the log keeps of one span: so many bytes of keys and as many of values, for so long. While
 * a holder is away it keeps twice the keys, for any time.
 */
export const LOG_BYTES = 2 * BATCH_BYTES
export const LOG_MS = 6 * DEFAULT_TIMEOUT_MS
/** After a watch with a cursor, a span's log is bounded only by its bytes for this long. */
export const CURSOR_MS = 90 * 24 * 60 * LOG_MS
/** And by the stretches in which it starts at different batches: each merge adds one. */
export const MAX_LOG_FLOORS = 32
/** How long an owner keeps a watch waiting for a change. */
export const WATCH_POLL_MS = LOG_MS / 6
/** What is compared by fingerprints at once, and the keys of a stretch in each round of that. */
export const COMPARE_KEYS = STEP_KEYS
export const COMPARE_BYTES = PAGE_BYTES
export const COMPARE_SIZES = [16, 4, 1]
/** Changes that a watch holds for its reader. */
export const WATCH_BUFFER_BYTES = 2 * LOG_BYTES

// What the layout and a directory remember.
export const MAX_RECENT_MOVES = 16
export const MAX_FORMER_MEMBERS = 128
export const MAX_RETIRED_SECRETS = 32
export const MAX_RUNS_REMEMBERED = 64
/** In a mesh with more placed members than this, layouts spread lazily. */
export const SMALL_MESH = 16

// The planner.
/** A changing load is reported, and the loads are weighed, at most this often. */
export const REPORT_GAP_MS = 2 * TICK_MS
/** However many members there are, the planner hears about this often from those at rest. */
export const PLANNER_GAP_MS = 3 * STEP_MS
/** Where spans have copies, their holders miss a member long before the planner would. */
export const WATCHED_REPORT_MS = 4 * REST_BEAT_MS
/** One that returns reports by itself, unless it cannot find the planner. */
export const ABSENT_POLL_MS = { down: REST_BEAT_MS, lost: MAX_STEADY_MS }
/** A plan of which no move ends for this long is made anew, so that it holds up no other move. */
export const STUCK_PLAN_MS = 2 * SLOW_RETRY_MS
/**
 * Loads that come and go must look uneven this long. At first new traffic is hard to tell from what
 * is fading, and a short queue is as uneven again a moment after it was moved.
 */
export const UNEVEN_MS = 10 * BEAT_MS
/** A plan was in vain if another is due within this time. */
export const UNDONE_MS = UNEVEN_MS / 4
/** The longest pause for each thousand keys. More would time out those behind a full batch. */
export const MAX_PACE_MS = OWNER_WAIT_MS / 4

/**
 * An owner compares a full page with its copies in `pageMs`. After a pass it rests so many times as
 * long as that took, and `restMs` at least. A status tells of a repair for `reportMs`.
 */
export const SCRUB = {
  pageMs: REST_BEAT_MS,
  restFactor: 10,
  restMs: 3 * DEFAULT_TIMEOUT_MS,
  reportMs: 24 * 60 * LOG_MS
}

// Transactions.
/** An intent or outcome this old has been abandoned by its caller. */
export const ABANDONED_MS = SILENCE_MS + 2 * TICK_MS
/** A caller whose commit is large or has been slow may ask for up to this long. */
export const MAX_PATIENCE_MS = DEFAULT_TIMEOUT_MS
export const PATIENCE_PER_WRITE_MS = STEP_MS / 20
export const CLAIM_MS = LEASE_MS
export const CONFLICTS_BEFORE_CLAIMING = 2
/** After each conflict, a transaction waits up to this much longer before it runs again. */
export const CONFLICT_BACKOFF_MS = 0.4 * STEP_MS
/** So many of a client's transactions on a busy key wait at the owner, the rest in the client. */
export const CONTENDERS_PER_KEY = 2
/** How long a request waits for an intent or a claim before it looks for a way round. */
export const BLOCKED_MS = 2 * STEP_MS
/** A commit with more writes or reads than this many steps of keys is sent in parts. */
export const SINGLE_COMMIT_STEPS = 2.5
/** Intents in one part. Each is several times the work of a plain write. */
export const PART_INTENTS = STEP_KEYS / 4
/** Parts of one commit that are in flight. */
export const COMMIT_WINDOW = STEPS_PER_BATCH
/** Reads that a client makes ahead for its transactions: when anew, how long of use, how many. */
export const RECENT_READS = { refreshMs: TICK_MS, usableMs: 20 * TICK_MS, keys: STEP_KEYS }
/** What an intent counts for, besides its keys and value. */
export const INTENT_OVERHEAD_BYTES = 200

// Snapshots.
/** How long writes may wait for a snapshot. It doubles with each attempt that fails. */
export const FIRST_FREEZE_MS = 2 * TICK_MS
export const MAX_FREEZE_MS = 8 * FIRST_FREEZE_MS
/** A peer drops a snapshot that it has not heard of for this long. */
export const SNAPSHOT_LEASE_MS = 2 * DEFAULT_TIMEOUT_MS
export const SNAPSHOT_RENEW_MS = SNAPSHOT_LEASE_MS / 5
/** The reads of one snapshot that are in flight. */
export const SNAPSHOT_WINDOW = MAX_PAGE_READS / 2

// Keys that expire.
/** A span with deadlines has a batch at least this often, by which its holders store the time. */
export const CLOCK_BATCH_MS = 5 * TICK_MS
/** Keys that could not be deleted within this time of their deadline are hidden until they are. */
export const LAPSE_AFTER_MS = CLOCK_BATCH_MS / 2
/** A read waits rather than show a key this long after its deadline. */
export const OVERDUE_MS = CLOCK_BATCH_MS + TICK_MS
/** An owner looks at its deadlines at least this often, to find out when none is left. */
export const DEADLINE_LOOK_MS = 20 * CLOCK_BATCH_MS

// The locks that users take.
export const DEFAULT_LOCK_TTL_MS = DEFAULT_TIMEOUT_MS
export const MIN_LOCK_TTL_MS = TICK_MS
export const MAX_RENEWAL_GAP_MS = 6 * DEFAULT_LOCK_TTL_MS
/**
 * A lock's signal aborts after this share of its ttl without a renewal. The rest allows for clocks
 * that differ in rate by a tenth, and for its holder to stop.
 */
export const LOCK_TRUST = 0.8

// Slow holders.
/**
 * A holder is set aside once it has lagged in three batches of four, over this time. Its link
 * counts by its best round trip in as long, which holds all answers to a beat.
 */
export const LAG_WINDOW_MS = 5 * BEAT_MS
export const FEWEST_LAG_SAMPLES = 3
/**
 * When all links slow down at once, one peer may say so this much before another. So a link that is
 * judged by what peers say of themselves has to lag for longer.
 */
export const HEARSAY_MS = LAG_WINDOW_MS + 2 * BEAT_MS
/** A sync that takes this long need not be waited for to know that the disk is slow. */
export const STALL_MS = DISK_CALL_MS / 2
/** A slow peer is taken back after keeping pace this long; the time doubles with each relapse. */
export const PROBATION_MS = 4 * LAG_WINDOW_MS
export const MAX_PROBATION_MS = 3 * PROBATION_MS
/** The same for one whose slowness shows only under load, and how long a relapse is remembered. */
export const MAX_BLIND_PROBATION_MS = 25 * MAX_PROBATION_MS
/** Batches are cut to what the links carry in this time, and are never smaller than this. */
export const BATCH_LINK_MS = OWNER_WAIT_MS - 2 * TICK_MS
export const MIN_BATCH_BYTES = BULK_BYTES / 2
/** A holder that answers, but takes in a batch or a chunk more slowly than this, is given up. */
export const LEAST_BYTES_PER_MS = 10

// Guests.
/** A peer serves guests for this long after it was told that its layout is the latest. */
export const GUEST_LEASE_MS = 2 * LEASE_MS
/** After a guest's snapshot, its grant waits this many times as long before the next is taken. */
export const GUEST_SNAPSHOT_PAUSE = 4
/** Grants are stored and copied in this many parts. It is part of the directory's format. */
export const GRANT_BUCKETS = 1024
/** Edits of grants stay in the layout until they take more than this. */
export const UNTRIMMED_BYTES = 2 * KiB
export const EDITS_AT_ONCE = 64
/** A write counts against a quota for this long, after the last write of its slot. */
export const QUOTA_MS = 3_600_000
export const QUOTA_SLOT_MS = QUOTA_MS / 12
/** The part of a quota that all peers together may take before the voters know of it. */
export const UNSHARED_QUOTA = 1 / 256
/** They are told this often. A write waits for their answer if the last is older than that. */
export const QUOTA_SHARE_MS = REST_TICK_MS
export const QUOTA_STALE_MS = LULL_MS
