import { MAX_SNAPSHOTS, SNAPSHOT_LEASE_MS } from '../../../limits.js'
import type { PinName } from '../../../model/protocol/snapshot-messages.js'
import type { Context } from '../context.js'
import type { Replica } from '../holding/replica.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { Pin } from './pin.js'

interface Kept {
  pins: Map<string, Pin>
  cancelLapse: () => void
}

const nameOf = ({ low, version, seq }: PinName): string => `${version} ${seq} ${low}`

/** What this peer keeps for the open snapshots. It is in memory, and outlasts any move. */
export class Pins {
  readonly #context: Context
  readonly #txnRecords: TxnRecords
  readonly #snapshots = new Map<string, Kept>()

  constructor(context: Context, txnRecords: TxnRecords) {
    this.#context = context
    this.#txnRecords = txnRecords
  }

  /** Pins the replica as it is now. False if the peer keeps too many snapshots for another. */
  add(snapshot: string, replica: Replica): boolean {
    const kept = this.#snapshots.get(snapshot) ?? { pins: new Map(), cancelLapse: () => {} }
    if (kept.pins.size === 0 && this.#snapshots.size >= MAX_SNAPSHOTS) return false
    const name = nameOf(replica)
    if (!kept.pins.has(name)) kept.pins.set(name, new Pin(this.#context, replica, this.#txnRecords))
    this.#snapshots.set(snapshot, kept)
    return this.keep(snapshot)
  }

  /** Renews the snapshot's lease, if it is still here. */
  keep(snapshot: string): boolean {
    const kept = this.#snapshots.get(snapshot)
    if (kept === undefined) return false
    kept.cancelLapse()
    kept.cancelLapse = this.#context.life.after(SNAPSHOT_LEASE_MS, () => this.drop(snapshot))
    return true
  }

  /** To read a snapshot renews it. */
  open({ snapshot, pin }: { snapshot: string; pin: PinName }): Pin | undefined {
    this.keep(snapshot)
    return this.#snapshots.get(snapshot)?.pins.get(nameOf(pin))
  }

  drop(snapshot: string): void {
    const kept = this.#snapshots.get(snapshot)
    this.#snapshots.delete(snapshot)
    kept?.cancelLapse()
    for (const pin of kept?.pins.values() ?? []) pin.release()
  }
}
