// How a check is added to a database that is too large, or too busy, to read in one transaction.
// It first goes into the schema on trial. From then on, a write that breaks it is not refused, but
// ends the trial. So if the trial still stands when the check is added, every violation is older
// than the trial, and a scan in between has listed it among the suspects.
import type { CallOptions, Space, Tuple } from '../../api.js'
import { randomId, type Runtime } from '../../core/client/layer-host.js'
import { type Fact, NOTHING, trialKey } from './keys.js'
import { MAX_SUSPECTS, TRIAL_LEASE_MS, TRIAL_RENEW_MS } from './limits.js'
import { type Check, readSchema, writeSchema } from './schema.js'
import { suspects } from './suspects.js'

/** Ends a run of a write, which is run again once these checks have had their trial. */
export class Untried extends Error {
  readonly checks: Check[]

  constructor(checks: Check[]) {
    super('These checks need a trial.')
    this.checks = checks
  }
}

export class Trial {
  readonly id: string
  readonly checks: Check[]
  readonly suspects: Fact[] = []
  /** False if there were more suspects than one write can look at. */
  isComplete = true
  readonly #space: Space<Tuple, Uint8Array>
  readonly #runtime: Runtime
  #stopRenewing = (): void => {}

  constructor(space: Space<Tuple, Uint8Array>, runtime: Runtime, checks: Check[]) {
    this.id = randomId(runtime.random)
    this.checks = checks
    this.#space = space
    this.#runtime = runtime
  }

  async hold(call: CallOptions): Promise<void> {
    const { id, checks } = this
    // Other writers end a trial whose lease is gone, so that a dead caller slows nobody for long.
    const lease = { ttl: TRIAL_LEASE_MS }
    await this.#space.transaction(async tx => {
      const schema = await readSchema(tx)
      writeSchema(tx, schema, { trials: [...schema.trials, { id, checks }] })
      tx.put(trialKey(id), NOTHING, lease)
    }, call)
    const renew = (): Promise<void> => this.#space.put(trialKey(id), NOTHING, lease).catch(() => {})
    this.#stopRenewing = this.#runtime.life.every(TRIAL_RENEW_MS, renew)
    for await (const fact of suspects(this.#space, checks, call)) {
      this.isComplete = this.suspects.length < MAX_SUSPECTS
      if (!this.isComplete) return
      this.suspects.push(fact)
    }
  }

  async end({ timeout }: CallOptions): Promise<void> {
    this.#stopRenewing()
    await this.#space.transaction(
      async tx => {
        const schema = await readSchema(tx)
        writeSchema(tx, schema, { trials: schema.trials.filter(({ id }) => id !== this.id) })
        tx.delete(trialKey(this.id))
      },
      { timeout }
    )
  }
}
