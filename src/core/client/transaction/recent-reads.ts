// For keys that every transaction of a layer reads, and that seldom change. Such a read may be
// answered by one that this client made a moment ago. The commit checks it like any other, from the
// batch at which it was made, so a stale one costs a rerun and nothing else.
import type { CallOptions } from '../../../api.js'
import { RECENT_READS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Environment } from '../../runtime/environment.js'

const GROUP = Symbol('keys that are read ahead together')

interface Recent {
  value: Bytes | undefined
  seq: number
  askedAt: number
}

/** What it needs of a client. */
interface Client {
  environment: Pick<Environment, 'clock'>
  read: (
    key: Bytes,
    options: CallOptions,
    resolve: (value: Bytes | undefined, seq: number) => void,
    reject: () => void
  ) => void
}

/** Options for `tx.get` of one of the stored keys in `group`. */
export function recently(group: readonly Bytes[]): CallOptions {
  return { [GROUP]: group } as CallOptions
}

export class RecentReads {
  readonly #client: Client
  readonly #known = new Map<Bytes, Recent>()
  readonly #asking = new Set<Bytes>()

  constructor(client: Client) {
    this.#client = client
  }

  recall(key: Bytes, options: CallOptions & { [GROUP]?: readonly Bytes[] }): Recent | undefined {
    const group = options[GROUP]
    if (group === undefined) return undefined
    const now = this.#client.environment.clock.now()
    const recent = this.#known.get(key)
    const ageMs = now - (recent?.askedAt ?? -Infinity)
    // The older a read, the more of its log an owner has to look through.
    if (ageMs > RECENT_READS.refreshMs) for (const each of group) this.#refresh(each, now)
    return ageMs < RECENT_READS.usableMs ? recent : undefined
  }

  #refresh(key: Bytes, askedAt: number): void {
    if (this.#asking.has(key)) return
    this.#asking.add(key)
    const keep = (value: Bytes | undefined, seq: number): void => {
      this.#asking.delete(key)
      if (this.#known.size >= RECENT_READS.keys) this.forget()
      this.#known.set(key, { value, seq, askedAt })
    }
    this.#client.read(key, {}, keep, () => this.#asking.delete(key))
  }

  forget(): void {
    this.#known.clear()
  }
}
