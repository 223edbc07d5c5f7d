// The bounds on what a peer's store keeps in memory and on disk.

import { STEP_BYTES } from '../../limits.js'

const KiB = 1024
const MiB = 1024 * KiB

/**
 * An open table keeps its index and filter in memory, about 30 kB. The write buffer is held twice
 * while it becomes a table, and is replayed from the log at a start. Each block is written and read
 * with a system call of its own, and one that the cache lacks has to be decompressed for each read.
 */
export const LEVELDB_SIZES = {
  maxOpenFiles: 1000,
  maxFileSize: 2 * MiB,
  writeBufferSize: 16 * MiB,
  cacheSize: 24 * MiB,
  blockSize: 16 * KiB
}
/**
 * Tables beyond this much are checked in the background, so that a start does not grow with the
 * data.
 */
export const VERIFY_AT_OPEN_BYTES = 64 * MiB
export const SCRUB_EVERY_MS = 24 * 3600_000
export const SCRUB_RETRY_MS = 1000

/** A larger write or page is encoded over several turns of the event loop. */
export const BYTES_PER_TURN = STEP_BYTES / 2
export const LARGE_PAGE_ENTRIES = 512
export const NATIVE_GARBAGE_STEP_BYTES = { least: 33 * MiB, most: 512 * MiB }
/** What classic-level keeps for each entry that an iterator has read, beside its bytes. */
export const NATIVE_ENTRY_BYTES = 128
/** A native batch keeps its memory when it is used again, so one that has held more is not. */
export const REUSED_BATCH_BYTES = STEP_BYTES
export const LOG_PADDING_BYTES = 256 * KiB

/** The parts of the filter of keys: 11 MB in all, for five million keys. */
export const BLOOM_BYTES = { first: 32 * KiB, largest: 8 * MiB }
export const FILTER_AFTER_MISSES = 4096
/** LevelDB reads their values too, and closing waits for that. */
export const FILTER_KEYS_AT_ONCE = 256

/** Left free for LevelDB, which writes new tables before it deletes the old. */
export const DISK_RESERVE_BYTES = 128 * MiB
/** What a file system that reports no blocks is taken to have free. */
export const UNKNOWN_FREE_BYTES = MiB * MiB
export const FREE_BYTES_FRESH_MS = 500
/** How often a store that is not written to looks whether its directory is still there. */
export const PRESENCE_CHECK_MS = 4000

/** A write that meets a file that cannot be opened is tried this often, for this long. */
export const COMMIT_RETRY_MS = 250
export const COMMIT_PATIENCE_MS = 60_000
/** LevelDB is reopened once its `LOG` and manifest have grown this much. That ends the pins. */
export const HISTORY_BYTES = { unpinned: 4 * MiB, pinned: 32 * MiB }
/** What pins may keep however small the capacity, and however full the disk. */
export const MIN_PINNED_BYTES = 32 * MiB

/** Deleted keys are compacted away once the deletes have paused, or have gone on for long. */
export const RECLAIM_DELAY_MS = { least: 1000, most: 30_000 }
/** A compaction cannot be interrupted, so this bounds how long closing waits for one. */
export const RECLAIM_SLICE_BYTES = 16 * MiB
export const MAX_RECLAIM_RANGES = 64
