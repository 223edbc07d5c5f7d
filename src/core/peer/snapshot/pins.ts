import { GRANT_SHARE, MAX_SNAPSHOTS, SNAPSHOT_LEASE_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range } from '../../../model/keys/range.js'
import type { PinName } from '../../../model/protocol/snapshot-messages.js'
import type { Context } from '../context.js'
import { grantPrefixIn } from '../guests/names.js'
import type { Replica } from '../holding/replica.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { Pin } from './pin.js'

interface Kept {
  pins: Map<string, Pin>
  names: Array<PinName & Range>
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
    const kept: Kept = this.#snapshots.get(snapshot) ?? {
      pins: new Map(),
      names: [],
      cancelLapse: () => {}
    }
    if (kept.pins.size === 0 && this.#snapshots.size >= MAX_SNAPSHOTS) return false
    const name = nameOf(replica)
    if (!kept.pins.has(name)) {
      if (this.#hasItsShare(snapshot)) return false
      const { low, high, version, seq } = replica
      const pin = new Pin(this.#context, replica, this.#txnRecords, () => this.drop(snapshot))
      kept.pins.set(name, pin)
      kept.names.push({ low, high, version, seq })
    }
    this.#snapshots.set(snapshot, kept)
    return this.keep(snapshot)
  }

  #hasItsShare(snapshot: string): boolean {
    const prefix = grantPrefixIn(snapshot)
    if (prefix === undefined) return false
    const own = [...this.#snapshots].filter(([id]) => id.startsWith(prefix))
    return own.reduce((sum, [, { pins }]) => sum + pins.size, 0) >= GRANT_SHARE.pins
  }

  /** Renews the snapshot's lease, if it is still here. */
  keep(snapshot: string): boolean {
    const kept = this.#snapshots.get(snapshot)
    if (kept === undefined) return false
    kept.cancelLapse()
    kept.cancelLapse = this.#context.life.after(SNAPSHOT_LEASE_MS, () => this.drop(snapshot))
    return true
  }

  /** To read a snapshot renews it. `key` is one that the read is about. */
  open({ snapshot, pin }: { snapshot: string; pin: PinName }, key: Bytes): Pin | undefined {
    this.keep(snapshot)
    const kept = this.#snapshots.get(snapshot)
    const isMeant = (own: PinName & Range): boolean =>
      own.version === pin.version && own.seq === pin.seq && contains(own, key)
    // The name has the bound of its span, which a guest is not told.
    const name = grantPrefixIn(snapshot) === undefined ? pin : kept?.names.find(isMeant)
    return name && kept?.pins.get(nameOf(name))
  }

  drop(snapshot: string): void {
    const kept = this.#snapshots.get(snapshot)
    this.#snapshots.delete(snapshot)
    kept?.cancelLapse()
    for (const pin of kept?.pins.values() ?? []) pin.release()
  }
}
