import { assert } from '../../../errors.js'
import { type Needs, isActive } from '../context.js'
import type { ReplicaStore } from './replica-store.js'
import type { Replica } from './replica.js'

type Context = Needs<'clock' | 'detector' | 'id' | 'run' | 'view'>

/** A peer's part as a copy: it follows the owner of each span, at one version. */
export class Copy {
  readonly #context: Context
  readonly #replicas: ReplicaStore

  constructor(context: Context, replicas: ReplicaStore) {
    this.#context = context
    this.#replicas = replicas
  }

  /** The replica that the request is about, if this peer may follow the sender in it. */
  following(request: { low: string; version: number }): Replica | undefined {
    const replica = this.#replicas.at(request)
    if (replica?.role !== 'holder' || !isActive(this.#context)) return undefined
    // Otherwise an owner that has been replaced could still get a write acknowledged.
    if (replica.version !== request.version) return undefined
    // Otherwise a write or a lease could follow this peer's proposal to take over.
    return replica.isSealed ? undefined : replica
  }

  /** Promises not to take over from this run of the owner for the term of a lease. */
  grantLease(replica: Replica, owner: string, run: string, restMs = 0): void {
    const { clock, detector } = this.#context
    assert(!replica.isSealed, 'a sealed copy grants no lease')
    replica.lease.grant(owner, run, clock.now())
    replica.lease.hearOwner(detector.now(), restMs)
  }
}
