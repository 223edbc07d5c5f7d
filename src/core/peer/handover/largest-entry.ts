import { DISK_CALL_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Client } from '../../client/client.js'
import type { Needs } from '../context.js'

type Context = Needs<'clock'>

export interface SizedKey {
  key: Bytes
  bytes: number
}

/**
 * The largest entry that this peer has met in looking for a cut. It tells the planner how finely
 * bytes can be shared out, so that it stops asking for a cut through one large value. It is kept
 * when the entry moves away, or the entry would be sent back as if it were an average one.
 */
export class LargestEntry {
  readonly #context: Context
  readonly #client: Client
  #entry: SizedKey | undefined
  #checkedAt = -Infinity

  constructor(context: Context, client: Client) {
    this.#context = context
    this.#client = client
  }

  get bytes(): number {
    return this.#entry?.bytes ?? 0
  }

  note(entry: SizedKey | undefined): void {
    if (entry !== undefined && entry.bytes > this.bytes) this.#entry = entry
  }

  /** Reads it again, wherever it is now. Room need not be kept for an entry that has gone. */
  check(): void {
    const { clock } = this.#context
    const entry = this.#entry
    if (entry === undefined || clock.now() - this.#checkedAt < DISK_CALL_MS) return
    this.#checkedAt = clock.now()
    const { key } = entry
    const onValue = (value: Bytes | undefined): void => {
      if (this.#entry !== entry) return
      this.#entry = value === undefined ? undefined : { key, bytes: bytesOf(key, value) }
    }
    // If its range is out of service, the next check tries again.
    this.#client.read(key, { timeout: DISK_CALL_MS }, onValue, () => {})
  }
}
