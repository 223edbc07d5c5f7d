import { CALL_MS } from '../../limits.js'
import { isUp, memberOf } from '../../model/layout/layout.js'
import type { Agreement } from '../agreement/agreement.js'
import type { Accounts } from '../runtime/accounts.js'
import type { Environment } from '../runtime/environment.js'
import type { Keyring } from '../runtime/keyring.js'
import type { Lifetime } from '../runtime/lifetime.js'
import type { Store } from '../runtime/store.js'
import type { Activity } from './activity.js'
import type { FailureDetector } from './failure-detector.js'
import type { SelfTiming } from './slowness/self-timing.js'
import type { View } from './view.js'

/** All that the parts of a peer may work with. Each says by `Needs` which of it it is given. */
export interface Context extends Environment {
  /** The member id, and this start of the peer. See `Identity`. */
  id: string
  run: string
  store: Store
  keyring: Keyring
  life: Lifetime
  view: View
  detector: FailureDetector
  activity: Activity
  timing: SelfTiming
  accounts: Accounts
  agreement: Agreement
  log: (line: string) => void
  /** Has the reconciler and the planner look for work now, rather than at the next tick. */
  wake: () => void
}

export type Needs<K extends keyof Context> = Pick<Context, K>

/** Whether the mesh knows of this run. Until then the peer votes, but acts as no span's holder. */
export function isActive({ view, id, run }: Needs<'view' | 'id' | 'run'>): boolean {
  return view.epoch > 0 && memberOf(view.layout, id)?.run === run
}

/** Whether a member is fit to be given a span. */
export function isUsable({ view, detector }: Needs<'view' | 'detector'>, id: string): boolean {
  return isUp(view.layout, id) && detector.isSteady(id)
}

/** Asks a member for a sign of life. One that has died still counts as up for a while. */
export async function answers(
  { network }: Needs<'network'>,
  id: string,
  ms = CALL_MS
): Promise<boolean> {
  return (await network.request(id, { type: 'ping' }, ms)).type === 'pong'
}

/** Those of `ids` that give one. */
export async function answering(
  context: Needs<'network'>,
  ids: string[],
  ms = CALL_MS
): Promise<string[]> {
  const answered = await Promise.all(ids.map(id => answers(context, id, ms)))
  return ids.filter((_, nth) => answered[nth])
}
