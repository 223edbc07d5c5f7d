import * as v from 'valibot'
import { MAX_RUNS_REMEMBERED } from '../../limits.js'
import { type Layout, memberOf } from '../../model/layout/layout.js'
import { Id, Ids } from '../../model/layout/shapes.js'
import { type Random, randomId } from '../runtime/clock.js'
import type { Store } from '../runtime/store.js'
import { damaged, readRecord, record, save } from './records.js'
import { readLayout } from './stored-layout.js'

const IdentityShape = v.object({ id: Id, runs: Ids })

export interface Identity {
  /**
   * The member id: random, and lost with the data, so that a wiped peer cannot pass for its former
   * self.
   */
  id: string
  /** The libp2p id, by which the member is reached. */
  peerId: string
  /** This start of the peer. */
  run: string
  /**
   * The starts of this directory that the mesh may take for the latest. Any other run means that
   * this is an old copy.
   */
  earlier: string[]
  /** The layout on disk at the start. Undefined until the peer has founded or joined a mesh. */
  layout: Layout | undefined
  /** Whether there was such a layout. */
  joined: boolean
}

export async function openIdentity(
  store: Store,
  random: Random,
  peerId: string
): Promise<Identity> {
  const stored = await readRecord(store, 'identity', IdentityShape)
  const layout = await readLayout(store)
  if (stored === undefined && layout !== undefined) throw damaged('it has lost its identity')
  const id = stored?.id ?? randomId(random)
  const runs = stored?.runs ?? []
  const knownRun = (layout && memberOf(layout, id)?.run) ?? ''
  const since = runs.slice(Math.max(0, runs.indexOf(knownRun)))
  // The mesh most likely knows one of the oldest or of the newest, so the middle one goes.
  const earlier =
    since.length <= MAX_RUNS_REMEMBERED ? since : since.toSpliced(MAX_RUNS_REMEMBERED / 2, 1)
  const run = randomId(random)
  // On disk before the mesh hears of the run, or after a crash this would pass for an old copy.
  await save(store, record('identity', { id, runs: [...earlier, run] }))
  return { id, peerId, run, earlier, layout, joined: layout !== undefined }
}
