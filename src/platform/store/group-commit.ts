import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { RecordWrite, Writes } from '../../core/runtime/store.js'
import { closedError } from '../../errors.js'
import { STEP_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { hashKey } from './checksum.js'
import type { Batch, Engine, Files } from './engine.js'
import { KEY_PREFIX, encodeValue, escapeText, recordKey } from './entry.js'
import { mayPass } from './failures.js'
import type { FreeSpace } from './free-space.js'
import type { Health } from './health.js'
import { BYTES_PER_TURN, COMMIT_PATIENCE_MS, COMMIT_RETRY_MS, HISTORY_BYTES } from './limits.js'
import type { OpenPins } from './open-pins.js'

/** The writes that share one commit, and the one promise that they all get. */
interface Group {
  batch: Batch
  /** Set once a write has needed more than one turn. Resolves when all so far are in `batch`. */
  filling?: Promise<void>
  done: Promise<void>
  resolve: () => void
  reject: (error: Error) => void
}

/** Commits one group of writes at a time. Those that come meanwhile share the next sync. */
export class GroupCommit {
  readonly #engine: Engine
  readonly #health: Health
  readonly #pins: OpenPins
  readonly #free: FreeSpace
  #gathering: Group | undefined
  #committing: Group | undefined
  #isClosed = false

  constructor(engine: Engine, pins: OpenPins, free: FreeSpace) {
    this.#engine = engine
    this.#health = engine.health
    this.#pins = pins
    this.#free = free
  }

  write({ keys, values }: Writes, records: readonly RecordWrite[]): Promise<void> {
    if (this.#health.failure !== undefined) return Promise.reject(this.#health.failure)
    if (this.#isClosed) return Promise.reject(closedError())
    if (keys.length === 0 && records.length === 0) return this.#written()
    const group = (this.#gathering ??= this.#newGroup())
    // Copies, since the steps may run after the caller has gone on.
    const steps = this.#fill(group.batch, { keys: [...keys], values: [...values] }, [...records])
    if (group.filling !== undefined || steps.next().done !== true) {
      group.filling = finish(steps, group.filling)
      // The commit reports it, but may not be waiting yet.
      group.filling.catch(() => {})
    }
    return group.done
  }

  /** Deletes LevelDB keys as they are, and counts nothing against the pins. */
  deleteStored(keys: readonly string[]): Promise<void> {
    const { batch, done } = (this.#gathering ??= this.#newGroup())
    for (const key of keys) batch.delete(key)
    return done
  }

  /** Refuses further writes, and settles with the last of those already made. */
  close(): Promise<void> {
    this.#isClosed = true
    return this.#written()
  }

  #written(): Promise<void> {
    return (this.#gathering ?? this.#committing)?.done ?? Promise.resolve()
  }

  #newGroup(): Group {
    // Waiting for the rest of this turn's input lets requests from several connections share the
    // fsync.
    if (this.#committing === undefined) {
      setImmediate(() => {
        this.#commit()
      })
    }
    let resolve!: Group['resolve']
    let reject!: Group['reject']
    const done = new Promise<void>((...settle) => ([resolve, reject] = settle))
    return { batch: this.#engine.batch(), done, resolve, reject }
  }

  /** Encodes one write into `batch`, and yields whenever it has done enough for one turn. */
  *#fill(batch: Batch, { keys, values }: Writes, records: readonly RecordWrite[]): Generator<void> {
    let [entries, bytes] = [0, 0]
    for (let i = 0; i < keys.length + records.length; i++) {
      if (entries >= STEP_KEYS || bytes >= BYTES_PER_TURN) {
        yield
        entries = bytes = 0
      }
      entries++
      const size =
        i < keys.length
          ? this.#addEntry(batch, keys[i], values[i])
          : addRecord(batch, records[i - keys.length])
      bytes += size
      this.#pins.writtenBytes += size
    }
  }

  /** Returns its size. */
  #addEntry(batch: Batch, key: Bytes, value: Bytes | null): number {
    if (value === null) {
      batch.delete(KEY_PREFIX + key)
      return key.length
    }
    const keyHash = hashKey(key)
    batch.put(KEY_PREFIX + key, encodeValue(keyHash, value), keyHash)
    this.#free.take(key.length + value.length)
    return key.length + value.length
  }

  #commit(): void {
    const group = (this.#committing = this.#gathering)
    this.#gathering = undefined
    if (group === undefined) return
    this.#makeDurable(group).then(
      () => {
        this.#commit()
        group.resolve()
      },
      (error: unknown) => {
        // If the directory is gone, that explains whatever LevelDB has met.
        this.#engine.checkPresent()
        // The log may now end in half a record, and whatever was appended after that would be lost.
        const failure = this.#health.fail(error)
        group.reject(failure)
        this.#gathering?.reject(failure)
        this.#gathering = this.#committing = undefined
      }
    )
  }

  async #makeDurable({ batch, filling }: Group): Promise<void> {
    if (filling !== undefined) await filling
    this.#health.check()
    const { files } = this.#engine
    await (files === undefined ? batch.commit() : this.#commitToFiles(files, batch))
    this.#health.check()
  }

  /** A compaction that could not open a file makes every write fail, until LevelDB is reopened. */
  async #commitToFiles(files: Files, batch: Batch): Promise<void> {
    const pins = this.#pins
    if (!pins.isEmpty) pins.loseCostly(this.#free.bytes())
    let mustReopen = files.historyBytes > HISTORY_BYTES[pins.isEmpty ? 'unpinned' : 'pinned']
    for (let waitedMs = 0; ; waitedMs += COMMIT_RETRY_MS) {
      try {
        if (mustReopen) await files.reopen(() => pins.loseAll())
        return await batch.commit()
      } catch (error) {
        const mayWait = waitedMs < COMMIT_PATIENCE_MS && !this.#isClosed
        if (!mayWait || !mayPass(error)) throw error
      }
      await sleep(COMMIT_RETRY_MS)
      this.#engine.checkPresent()
      this.#health.check()
      mustReopen = true
    }
  }
}

/** Takes the remaining steps of a write, one in each turn, after those of the writes before it. */
async function finish(steps: Generator<void>, before: Promise<void> | undefined): Promise<void> {
  await before
  do await nextTurn()
  while (steps.next().done !== true)
}

/** Returns its size. */
function addRecord(batch: Batch, [name, text]: RecordWrite): number {
  const key = recordKey(name)
  if (text === null) batch.delete(key)
  else batch.put(key, encodeValue(hashKey(key), escapeText(text)))
  return key.length + (text?.length ?? 0)
}
