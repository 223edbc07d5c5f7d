// What calls of several steps need of the transaction that they are made in: `tx.increment`, and
// those of layers.
import type { CallOptions, Mesh } from '../../../api.js'
import { assert } from '../../../errors.js'
import type { Client } from '../client.js'

const handles = new WeakMap<Client, Mesh>()
const hosts = new WeakMap<object, TransactionHost>()

export function setHandle(client: Client, handle: Mesh): void {
  handles.set(client, handle)
}

/** Nothing for anything but a `tx`. */
export function transactionHostOf(tx: object): TransactionHost | undefined {
  return hosts.get(tx)
}

/** Lasts for one run of a transaction's function. */
export class TransactionHost {
  /** Those of the transaction. */
  readonly options: CallOptions
  /** Awaited once this run has committed, before the transaction resolves. None may reject. */
  readonly afterCommit: Array<() => Promise<void>> = []
  /** Call it before a write outside the transaction to keys that it has read. */
  readonly dropClaims: () => void
  readonly #client: Client
  readonly #pending = new Set<Promise<unknown>>()
  #failure: { error: unknown } | undefined

  constructor(client: Client, options: CallOptions, dropClaims: () => void) {
    this.dropClaims = dropClaims
    this.#client = client
    this.options = options
  }

  get handle(): Mesh {
    const handle = handles.get(this.#client)
    assert(handle !== undefined, 'a transaction that a layer sees was begun on a handle')
    return handle
  }

  adopt<T extends object>(tx: T): T {
    hosts.set(tx, this)
    return tx
  }

  /** The commit waits for `work`, so it is neither left out nor half in if nobody awaits it. */
  track<T>(work: Promise<T>): Promise<T> {
    this.#pending.add(work)
    return work.finally(() => this.#pending.delete(work))
  }

  /** For work that has failed half done: this run does not commit, even if its function goes on. */
  fail(error: unknown): void {
    this.#failure ??= { error }
  }

  /** Call it once the function has returned. */
  async settled(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending)
    if (this.#failure !== undefined) throw this.#failure.error
  }
}
