// A chained batch serves one write, and then keeps its memory until a full garbage collection. The
// methods that classic-level implements for abstract-level let one serve again and again. That
// spares those collections, a buffer that grows anew each time, and an object for each put.
import { closedError } from '../../../errors.js'
import type { Stored } from '../entry.js'
import { REUSED_BATCH_BYTES } from '../limits.js'
import { reportNativeGarbage } from '../native-garbage.js'
import type { Level } from './checked-iterator.js'

const SYNC = { sync: true }

type Chained = ReturnType<Level['batch']> & {
  _put: (key: string, value: Stored) => void
  _del: (key: string) => void
  _clear: () => void
  _write: (options: typeof SYNC) => Promise<void>
}

/** Two of each at most: one is filled while another is written. */
const unused = new WeakMap<Level, NativeBatch[]>()

export class NativeBatch {
  readonly db: Level
  readonly #chained: Chained

  /** An empty one. Do not use it again after `write`. */
  static of(db: Level): NativeBatch {
    if (!unused.has(db)) unused.set(db, [])
    return unused.get(db)?.pop() ?? new NativeBatch(db)
  }

  private constructor(db: Level) {
    this.db = db
    this.#chained = db.batch() as Chained
  }

  /** Without a `value`, it deletes. */
  add(key: string, value?: Stored): void {
    if (value === undefined) this.#chained._del(key)
    else this.#chained._put(key, value)
  }

  /** `bytes` is about how much it holds. LevelDB closes only once this has ended. */
  async write(bytes: number): Promise<void> {
    // The native side would follow a null pointer.
    if (this.db.status !== 'open') throw closedError()
    await this.#chained._write(SYNC)
    this.#chained._clear()
    if (bytes <= REUSED_BATCH_BYTES) return void unused.get(this.db)?.push(this)
    await this.#chained.close()
    // Its buffer grew by doubling.
    reportNativeGarbage(2 * bytes)
  }
}
