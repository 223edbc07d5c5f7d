// Every owner holds its writes back and has its span pinned. Once all have answered, each is asked
// whether its span is still the same. If so, all the pins were current at the moment between the
// two rounds, and together they are the mesh at that moment. If not, it starts again.
import * as v from 'valibot'
import type { CallOptions } from '../../../api.js'
import { RangemeshError } from '../../../errors.js'
import {
  CALL_MS,
  FIRST_HOLD_MS,
  MAX_BACKOFF_MS,
  MAX_HOLD_MS,
  MAX_SNAPSHOTS
} from '../../../limits.js'
import { contains, EVERYTHING } from '../../../model/keys/range.js'
import { holdersOf, type Pointer } from '../../../model/layout/layout.js'
import { Id, Ids, rangeFields } from '../../../model/layout/shapes.js'
import { errorOf } from '../../../model/protocol/exchange.js'
import { PinNameShape } from '../../../model/protocol/snapshot-messages.js'
import { randomId } from '../../runtime/clock.js'
import type { Client } from '../client.js'
import type { Retries } from '../retries.js'
import type { Answer } from '../router.js'
import { byRange, scatterAll } from '../scatter.js'

/** Where some keys of a snapshot are kept. */
const PartShape = v.object({
  ...rangeFields,
  pin: PinNameShape,
  holders: Ids,
  /** The transactions that had committed, and may have left intents here. */
  committed: Ids,
  /** False if no key here expires. */
  mayExpire: v.boolean()
})
export type Part = v.InferOutput<typeof PartShape>

export const TakenShape = v.object({
  id: Id,
  /** In key order, and covering every key once. */
  parts: v.pipe(
    v.array(PartShape),
    v.check(parts => parts.at(0)?.low === '')
  )
})
export type Taken = v.InferOutput<typeof TakenShape>

type Held = Extract<Answer<'hold'>, { type: 'held' }> & { pointer: Pointer }

/** Its id starts with `prefix`. */
export async function takeSnapshot(
  client: Client,
  options: CallOptions,
  prefix = ''
): Promise<Taken> {
  const { router, life, environment } = client
  const { clock, random, reached } = environment
  const retries = router.retries(options)
  if (router.rights !== undefined) return askForSnapshot(client, retries)
  for (let holdMs = FIRST_HOLD_MS; ; holdMs = Math.min(2 * holdMs, MAX_HOLD_MS)) {
    const id = prefix + randomId(random)
    await awaitOwners(client, id, retries)
    const startedAt = clock.now()
    const involved = new Set<string>()
    let parts: Part[] | undefined
    try {
      const all = await holdAll(client, { id, holdMs, involved }, retries)
      parts = all && (await unholdAll(client, id, all, retries))
      if (parts !== undefined) return { id, parts }
    } finally {
      if (parts === undefined) void client.inBackground(unpin(client, id, involved))
    }
    reached?.('took a snapshot again')
    retries.obstacle = 'the owners could not all be held at one moment'
    // Writers get at least as much time as they were held for.
    await life.sleep(Math.min(holdMs, clock.now() - startedAt) * (1 + random()))
  }
}

/** A guest has a member take it. */
async function askForSnapshot(client: Client, retries: Retries): Promise<Taken> {
  const { router, life, environment } = client
  for (;;) {
    const leftMs = retries.leftMs(life.stopped)
    const to = router.anyPeer() ?? ''
    const reply = await environment.network.request(to, { type: 'snapshot' }, leftMs)
    if (reply.type === 'taken') return v.parse(TakenShape, JSON.parse(reply.taken))
    if (reply.type === 'denied') throw errorOf(reply)
    if (reply.type === 'busy') retries.obstacle = 'other snapshots are being taken with this invite'
    await life.sleep(Math.min(MAX_BACKOFF_MS, 2 ** retries.failures++))
  }
}

/** A peer that does not hear of this drops the snapshot when its lease ends. */
export async function unpin(
  { environment }: Client,
  snapshot: string,
  holders: Iterable<string>
): Promise<void> {
  const request = { type: 'unpin' as const, snapshot }
  await Promise.all(Array.from(holders, id => environment.network.request(id, request, CALL_MS)))
}

/** Corrects the map and opens the connections, so that no writer has to wait for either. */
function awaitOwners({ router }: Client, snapshot: string, whole: Retries): Promise<void> {
  return scatterAll([EVERYTHING], whole, byRange(router.map), async (pointer, ranges, retries) => {
    const request = { type: 'hold' as const, snapshot, ...ranges[0], holdMs: 0 }
    return (await router.ask(pointer, request, retries)) === undefined ? ranges : ranges.slice(1)
  })
}

/** Adds to `involved` whoever may have pinned something. */
async function holdAll(
  { router }: Client,
  { id, holdMs, involved }: { id: string; holdMs: number; involved: Set<string> },
  retries: Retries
): Promise<Held[] | undefined> {
  const hold = async (pointer: Pointer): Promise<Held | undefined> => {
    const { low, high } = pointer
    for (const holder of holdersOf(pointer)) involved.add(holder)
    const request = { type: 'hold' as const, snapshot: id, low, high, holdMs }
    const answer = await router.ask(pointer, request, retries)
    if (answer?.type === 'crowded') throw crowdedError(answer.name)
    if (answer?.type !== 'held') return undefined
    for (const holder of answer.holders) involved.add(holder)
    return { ...answer, pointer }
  }
  const all: Held[] = []
  const outcomes = await Promise.allSettled(router.map.within(EVERYTHING).map(hold))
  for (const outcome of outcomes) {
    if (outcome.status === 'rejected') throw outcome.reason
    if (outcome.value !== undefined) all.push(outcome.value)
  }
  return all.length === outcomes.length ? all : undefined
}

async function unholdAll(
  { router, environment }: Client,
  snapshot: string,
  all: Held[],
  retries: Retries
): Promise<Part[] | undefined> {
  const committed = new Set(all.flatMap(held => held.committed))
  // A transaction whose reads were checked before its commit takes effect at that check, so the
  // snapshot may show writes that come after it. It can be left out only if it never commits.
  const doubtful = all
    .flatMap(held => held.open)
    .filter(({ txn, passable }) => !passable && !committed.has(txn))
  if (doubtful.length > 0) environment.reached?.('fenced for a snapshot')
  const unhold = ({ pointer, pin }: Held): Promise<Answer<'unhold'> | undefined> => {
    const { low, high } = pointer
    const own = doubtful.filter(({ anchor }) => contains(pointer, anchor))
    const fence = [...new Set(own.map(({ txn }) => txn))]
    return router.ask(pointer, { type: 'unhold', snapshot, low, high, pin, fence }, retries)
  }
  const answers = await Promise.all(all.map(unhold))
  if (answers.some(answer => answer?.type !== 'done')) return undefined
  return all.map(({ pointer: { low, high }, pin, holders, open, mayExpire }) => {
    const own = open.map(({ txn }) => txn).filter(txn => committed.has(txn))
    return { low, high, pin, holders, committed: own, mayExpire: mayExpire || own.length > 0 }
  })
}

function crowdedError(name: string): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    `${name} keeps ${MAX_SNAPSHOTS} snapshots, or all that it may for one limited invite. Close one, and try again.`
  )
}
