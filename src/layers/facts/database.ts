import type { CallOptions, Mesh, Snapshot } from '../../api.js'
import { checkOptions } from '../../core/client/layer-host.js'
import { hasCode, invalid, RangemeshError } from '../../errors.js'
import type { BytesReader } from '../blobs/shelf.js'
import type { Facts } from './api.js'
import { Uploads } from './blob-values.js'
import { Home } from './home.js'
import type { KeyReader } from './keys.js'
import { MAX_TRIALS } from './limits.js'
import { ObjectRef } from './object-ref.js'
import { FactReader } from './queries.js'
import { Trial, Untried } from './trial.js'
import { FactWriter } from './writer.js'

export class Database extends FactReader implements Facts {
  constructor(handle: Mesh, name: string) {
    super(new Home(handle, name))
  }

  ref(id: string): ObjectRef {
    return new ObjectRef(id)
  }

  async write<T>(run: (tx: FactWriter) => T | Promise<T>, options?: CallOptions): Promise<T> {
    if (typeof run !== 'function') {
      throw invalid("write() takes a function, as in db.write(tx => tx.create('PERSON')).")
    }
    const { home } = this
    const call = checkOptions('call', options)
    const uploads = new Uploads(home, call)
    let trial: Trial | undefined
    let isCommitted = false
    // A trial that is not ended here is ended by another writer.
    const endTrial = (): Promise<void> | undefined => trial?.end(call).catch(() => {})
    try {
      for (let tries = 0; ; tries++) {
        const uploaded = uploads.count
        try {
          const result = await home.space.transaction(
            tx => FactWriter.attempt({ home, tx, uploads, trial }, run),
            call
          )
          isCommitted = true
          return result
        } catch (error) {
          // The time that blobs took to go up should not count against its conflicts.
          if (hasCode(error, 'CONFLICT') && uploaded === 0 && uploads.count > 0) continue
          if (!(error instanceof Untried)) throw error
          if (tries >= MAX_TRIALS) throw keptBeingBroken()
          await endTrial()
          trial = new Trial(home.space, home.runtime, error.checks)
          await trial.hold(call)
        }
      }
    } finally {
      if (trial !== undefined || uploads.isUsed)
        await Promise.all([endTrial(), uploads.end(isCommitted)])
    }
  }

  protected override reader(snapshot?: Snapshot): Promise<KeyReader> {
    return Promise.resolve(this.home.reader(snapshot))
  }

  protected override blobReader(snapshot?: Snapshot): BytesReader {
    return this.home.shelf.reader(snapshot)
  }
}

function keptBeingBroken(): RangemeshError {
  return new RangemeshError(
    'CONFLICT',
    'Other writers kept breaking the new constraint while the facts were being checked. Nothing was changed; stop them, and try again.'
  )
}
