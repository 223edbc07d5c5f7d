import { SNAPSHOT_BYTES, SNAPSHOT_LEASE_MS } from '../../../limits.js'
import { grantPrefixIn } from '../../../model/access/guest-names.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range } from '../../../model/keys/range.js'
import type { PinName } from '../../../model/protocol/snapshot-messages.js'
import type { Keeper } from '../../runtime/accounts.js'
import type { Needs } from '../context.js'
import type { Replica } from '../holding/replica.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { Pin } from './pin.js'

type Context = Needs<'accounts' | 'clock' | 'life' | 'reached' | 'stepKeys' | 'store'>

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
  readonly #keeper: Keeper
  readonly #snapshots = new Map<string, Kept>()

  constructor(context: Context, txnRecords: TxnRecords) {
    this.#context = context
    this.#txnRecords = txnRecords
    this.#keeper = context.accounts.keeperOf('snapshots')
  }

  /** Pins the replica as it is now. False if the account has no room for another snapshot. */
  add(snapshot: string, replica: Replica): boolean {
    const kept: Kept = this.#snapshots.get(snapshot) ?? {
      pins: new Map(),
      names: [],
      cancelLapse: () => {}
    }
    if (kept.pins.size === 0) {
      if (!this.#keeper.fits(snapshot, SNAPSHOT_BYTES)) return false
      this.#keeper.charge(snapshot, SNAPSHOT_BYTES)
    }
    const name = nameOf(replica)
    if (!kept.pins.has(name)) {
      const { low, high, version, seq } = replica
      const pin = new Pin(this.#context, replica, this.#txnRecords, () => this.drop(snapshot))
      kept.pins.set(name, pin)
      kept.names.push({ low, high, version, seq })
    }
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
    if (kept === undefined) return
    this.#snapshots.delete(snapshot)
    this.#keeper.charge(snapshot, -SNAPSHOT_BYTES)
    kept.cancelLapse()
    for (const pin of kept.pins.values()) pin.release()
  }

  dropAllOf(prefix: string): void {
    for (const snapshot of this.#snapshots.keys())
      if (snapshot.startsWith(prefix)) this.drop(snapshot)
  }
}
