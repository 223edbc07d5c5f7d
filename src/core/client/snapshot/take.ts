// Every owner freezes its span and has it pinned. Once all have answered, each is asked whether
// its span is still the same. If so, all the pins were current at the moment between the two
// rounds, and together they are the mesh at that moment. If not, it starts again.
import * as v from 'valibot'
import type { CallOptions } from '../../../api.js'
import { RangemeshError } from '../../../errors.js'
import { CALL_MS, FIRST_FREEZE_MS, MAX_FREEZE_MS } from '../../../limits.js'
import { contains, EVERYTHING } from '../../../model/keys/range.js'
import { GrantShape } from '../../../model/layout/access.js'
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
  /** That of the guest for whom it was taken. */
  grant: v.optional(GrantShape),
  /** In key order, and covering every key once. */
  parts: v.pipe(
    v.array(PartShape),
    v.check(parts => parts.at(0)?.low === '')
  )
})
export type Taken = v.InferOutput<typeof TakenShape>

type Frozen = Extract<Answer<'freeze'>, { type: 'frozen' }> & { pointer: Pointer }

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
  for (let freezeMs = FIRST_FREEZE_MS; ; freezeMs = Math.min(2 * freezeMs, MAX_FREEZE_MS)) {
    const id = prefix + randomId(random)
    await awaitOwners(client, id, retries)
    const startedAt = clock.now()
    const involved = new Set<string>()
    let parts: Part[] | undefined
    try {
      const all = await freezeAll(client, { id, freezeMs, involved }, retries)
      // A large commit is closing only for a moment, and would have much to do again.
      const givesWay = freezeMs < MAX_FREEZE_MS && doubtfulIn(all ?? []).some(it => it.isLarge)
      parts = all === undefined || givesWay ? undefined : await thawAll(client, id, all, retries)
      if (parts !== undefined) return { id, parts }
    } finally {
      if (parts === undefined) void client.inBackground(unpin(client, id, involved))
    }
    reached?.('took a snapshot again')
    retries.obstacle = 'the owners could not all be frozen at one moment'
    // Writers get at least as much time as they were frozen for.
    await life.sleep(Math.min(freezeMs, clock.now() - startedAt) * (1 + random()))
  }
}

/** A guest has a member take it. */
async function askForSnapshot(client: Client, retries: Retries): Promise<Taken> {
  const { router, life, environment } = client
  for (;;) {
    const leftMs = retries.leftMs(life.stopped)
    const to = router.anyPeer() ?? ''
    const reply = await environment.network.request(to, { type: 'snapshot' }, leftMs)
    if (reply.type === 'snapshot') return v.parse(TakenShape, JSON.parse(reply.json))
    if (reply.type === 'denied') throw errorOf(reply)
    if (reply.type === 'busy') retries.obstacle = 'other snapshots are being taken with this invite'
    await life.sleep(retries.nextPauseMs())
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
    const request = { type: 'freeze' as const, snapshot, ...ranges[0], freezeMs: 0 }
    return (await router.ask(pointer, request, retries)) === undefined ? ranges : ranges.slice(1)
  })
}

/** Adds to `involved` whoever may have pinned something. */
async function freezeAll(
  { router }: Client,
  { id, freezeMs, involved }: { id: string; freezeMs: number; involved: Set<string> },
  retries: Retries
): Promise<Frozen[] | undefined> {
  const freeze = async (pointer: Pointer): Promise<Frozen | undefined> => {
    const { low, high } = pointer
    for (const holder of holdersOf(pointer)) involved.add(holder)
    const request = { type: 'freeze' as const, snapshot: id, low, high, freezeMs }
    const answer = await router.ask(pointer, request, retries)
    if (answer?.type === 'crowded') throw crowdedError(answer.name)
    if (answer?.type !== 'frozen') return undefined
    for (const holder of answer.holders) involved.add(holder)
    return { ...answer, pointer }
  }
  const all: Frozen[] = []
  const outcomes = await Promise.allSettled(router.map.within(EVERYTHING).map(freeze))
  for (const outcome of outcomes) {
    if (outcome.status === 'rejected') throw outcome.reason
    if (outcome.value !== undefined) all.push(outcome.value)
  }
  return all.length === outcomes.length ? all : undefined
}

/**
 * A transaction that is closing may have taken effect already, so the snapshot may show writes that
 * come after it. It can be left out only if it never commits.
 */
function doubtfulIn(all: Frozen[]): Frozen['open'] {
  const committed = new Set(all.flatMap(frozen => frozen.committed))
  return all.flatMap(frozen => frozen.open).filter(it => it.closing && !committed.has(it.txn))
}

async function thawAll(
  { router, environment }: Client,
  snapshot: string,
  all: Frozen[],
  retries: Retries
): Promise<Part[] | undefined> {
  const committed = new Set(all.flatMap(frozen => frozen.committed))
  const doubtful = doubtfulIn(all)
  if (doubtful.length > 0) environment.reached?.('fenced for a snapshot')
  const thaw = ({ pointer, pin }: Frozen): Promise<Answer<'thaw'> | undefined> => {
    const { low, high } = pointer
    const own = doubtful.filter(({ anchor }) => contains(pointer, anchor))
    const fence = [...new Set(own.map(({ txn }) => txn))]
    return router.ask(pointer, { type: 'thaw', snapshot, low, high, pin, fence }, retries)
  }
  const answers = await Promise.all(all.map(thaw))
  if (answers.some(answer => answer?.type !== 'done')) return undefined
  return all.map(({ pointer: { low, high }, pin, holders, open, mayExpire }) => {
    const own = open.map(({ txn }) => txn).filter(txn => committed.has(txn))
    return { low, high, pin, holders, committed: own, mayExpire: mayExpire || own.length > 0 }
  })
}

function crowdedError(name: string): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    `${name} keeps as many snapshots as it may for this caller. Close one, and try again.`
  )
}
