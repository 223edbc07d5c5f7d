// The bounds on the queues, buffers, retries and waits of tables. Text is measured in UTF-16 units:
// "chars".

const Ki = 1024
const Mi = 1024 * Ki

// What users may store and ask.
export const MAX_NAME_CHARS = 255
export const MAX_GRID_COLUMNS = 4
export const MAX_ROW_DEPTH = 64
export const MAX_CONDITION_CHARS = 256 * Ki
export const MAX_CONDITION_DEPTH = 16
/** Each search goes through a whole value, in the one step that tests its row. */
export const MAX_SEARCHES = 32
/** V8 finds text of up to this length in linear time. */
export const MAX_SEARCH_CHARS = 250
export const MAX_JOIN_ENTRIES = 4
/** In a key, and in one match of a join. */
export const MAX_KEY_COLUMNS = 8
/** Of a key as JSON. At three bytes a char, it still fits in a key of the store. */
export const MAX_KEY_CHARS = 1000
/** Columns to choose, to order by or to group by, and measures. */
export const MAX_QUERY_COLUMNS = 1000
/** An update finds all its rows before it changes one, and holds some 80 bytes for each. */
export const MAX_UPDATE_ROWS = 2_000_000

// The directory has to fit in one value.
export const DEFAULT_CELL_ROWS = 256
/** Cells grow once a table would need more of them than this. */
export const MAX_IDEAL_CELLS = 1024
export const MAX_CELLS = 16 * Ki
export const MAX_SCALES_CHARS = 128 * Ki
/** Only the start of a text places its row. */
export const MAX_COORDINATE_CHARS = 64
export const MAX_COLUMN_NAMES_CHARS = 64 * Ki

// Writing. Moving a row takes two writes, and a char up to three bytes.
export const TRANSACTION_ROWS = 2000
export const TRANSACTION_CHARS = Mi
export const MAX_EDIT_ATTEMPTS = 4
/**
 * How much of its input an insert into an empty table reads first, to lay out the grid before any
 * row is placed.
 */
export const LOOK_AHEAD_ROWS = 250_000
export const LOOK_AHEAD_CHARS = 32 * Mi
/** With fewer, the two commits of a fill cost more than they save. */
export const LEAST_FILL_ROWS = 2 * TRANSACTION_ROWS
/** An insert spreads the ids of its first rows over all ids, so that a small table is even too. */
export const ROWS_BEFORE_RUNS = 2 * TRANSACTION_ROWS
export const MEDIAN_SAMPLE_ROWS = 1024
export const WRITES_BETWEEN_RESHAPES = 16
export const DELTAS_BEFORE_FOLD = 8
export const DELTAS_IN_A_FOLD = 1000
/** A transaction that changes rows ends early once it has read and written this much. */
export const MAX_CHANGE_CHARS = 4 * Mi
export const FIRST_READ_ROWS = 64
/** Splits and merges that an update helps to finish before it gives up. */
export const MAX_RESHAPES_AWAITED = 100
/** How long a row that an update has moved is kept as it was, for the queries under way. */
export const MOVE_LOG_MS = 3_600_000
export const MOVES_IN_A_SWEEP = 50_000

// Reading.
export const MAX_KEYS_LOOKED_UP = 256
/** What one query may hold, on each worker, of the rows that have moved since it began. */
export const MAX_MOVED_CHARS = 16 * Mi
/** Of one handle's joins, and grouped or ordered selects. The others wait their turn. */
export const MAX_STARTING_QUERIES = 8
export const MAX_SURVEY_ATTEMPTS = 100
export const EXAMPLE_ROWS = 200
export const EXAMPLE_CHARS = 256 * Ki
/** The values in an `or` that each cell of a grid is tested against. */
export const MAX_BOX_TESTS = 64
export const PIECES_IN_A_STEP = 16
export const PAGE_CHARS = 128 * Ki
export const PAGE_ROWS = 2000
/** A query gives up after this many workers have failed it. */
export const MAX_WORKER_FAILURES = 3
/** Between two looks for a worker, while there is none. */
export const WORKERS_POLL_MS = 100

// Joins.
/** Beyond this many values, or pairs of values, degrees are counted for groups of them. */
export const MAX_DEGREES = 64 * Ki
export const MAX_JOIN_KEY_CHARS = 64
export const BATCH_CHARS = 64 * Ki

// A worker.
/** The JSON of a request that is parsed in one step: a condition, and as much again. */
export const MAX_HEAD_CHARS = 2 * MAX_CONDITION_CHARS
/** Of the lines of a reply, in one message. */
export const REPLY_CHARS = Mi
/** Of the values that one row is ordered, grouped and measured by. */
export const MAX_FIELDS_CHARS = 8 * Mi
/** What an account is charged for a channel, and for the buffers of a join, grouping or sort. */
export const SESSION_BYTES = BATCH_CHARS
export const QUERY_BYTES = 2 * Mi
/** A step that has taken this long is waiting for an owner, and lets the next one begin. */
export const SLOW_STEP_MS = 1000
/**
 * The pool for rows that could spill instead. Of what a caller gets, rows that wait may take half,
 * and hash tables the rest.
 */
export const WORKER_MEMORY_BYTES = 128 * Mi
/** The pool for spill files, on a disk that has as much to spare. */
export const SCRATCH_BYTES = 64 * Ki * Mi
export const SPOOL_BLOCK_BYTES = 64 * Ki
/**
 * A hash table may always hold this part of the worker's memory, so that queries never wait for
 * each other.
 */
export const GUARANTEED_MEMORY_SHARE = 1 / 128
export const SPILL_PARTITIONS = 16
/** What is sorted in one turn of the event loop. */
export const RUN_ROWS = 8192
export const RUN_CHARS = 512 * Ki
export const RUNS_IN_A_MERGE = 8
/** Spilling stops this far from a full disk: twice what the store leaves to LevelDB. */
export const SPILL_RESERVE_BYTES = 256 * Mi
/** How much a worker spills between two looks at the free space. */
export const SPILL_LOOK_BYTES = 4 * Mi
export const MAX_QUERY_WORKERS = 4096
export const HEARTBEAT_MS = 500
/** A worker gives up a caller that it has not heard from for this long. */
export const CALLER_SILENCE_MS = 60_000
