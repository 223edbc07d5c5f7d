// The steps of a commit that a caller takes, and that a peer takes for a caller that has gone.
import type { CallOptions } from '../../../api.js'
import { COMMIT_WINDOW, PART_INTENTS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys } from '../../../model/keys/packed.js'
import { bytesOfBounds, type Range } from '../../../model/keys/range.js'
import type { Read } from '../../../model/protocol/client-messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { type Environment, stepKeysOf } from '../../runtime/environment.js'
import type { Client } from '../client.js'
import { byKey, byRange, scatterAll } from '../scatter.js'
import { walk } from '../walks.js'

export function intentsPerPart(environment: Environment): number {
  return Math.min(PART_INTENTS, stepKeysOf(environment))
}

/** Sends a few parts at a time, until one fails or gives false. It ends with none in flight. */
export async function sendParts<T>(
  parts: Iterator<T>,
  send: (part: T) => Promise<boolean>
): Promise<boolean> {
  let isGoing = true
  const errors: unknown[] = []
  const work = async (): Promise<void> => {
    while (isGoing) {
      const next = parts.next()
      if (next.done === true) return
      if (!(await send(next.value))) isGoing = false
    }
  }
  const fail = (error: unknown): void => {
    isGoing = false
    errors.push(error)
  }
  await Promise.all(Array.from({ length: COMMIT_WINDOW }, () => work().catch(fail)))
  if (errors.length > 0) throw errors[0]
  return isGoing
}

/** Whether nothing that was read has changed. */
export function checkReads(
  { router, environment }: Client,
  txn: string,
  reads: readonly Read[],
  options: CallOptions
): Promise<boolean> {
  let areValid = true
  return sendParts(partsOf(reads, stepKeysOf(environment), bytesOfBounds), async some => {
    await scatterAll(
      some,
      router.retries(options),
      byRange<Read>(router.map),
      async (pointer, part, retries) => {
        const answer = await router.ask(pointer, { type: 'check', txn, reads: part }, retries)
        if (answer?.type === 'conflict') areValid = false
        return answer === undefined && areValid ? part : []
      }
    )
    return areValid
  })
}

/** Whether the transaction has committed. If not, it never will. */
export async function decideOutcome(
  { router }: Client,
  txn: string,
  anchor: Bytes
): Promise<boolean> {
  const request = { type: 'decide' as const, txn, anchor }
  const { committed } = await router.insist(() => router.map.at(anchor), request, {})
  return committed
}

/** How the transaction stands now. `IntentShape` says what `closing` means. */
export async function peekAtOutcome(
  { router }: Client,
  txn: string,
  anchor: Bytes,
  options: CallOptions
): Promise<'open' | 'closing' | 'committed'> {
  const request = { type: 'decide' as const, txn, anchor, peek: true }
  const { committed, closing } = await router.insist(() => router.map.at(anchor), request, options)
  if (committed) return 'committed'
  return closing === true ? 'closing' : 'open'
}

interface Resolution {
  txn: string
  keys: readonly Bytes[]
  committed: boolean
}

export async function resolveIntents(
  { router, environment }: Client,
  { txn, keys, committed }: Resolution,
  options: CallOptions = {}
): Promise<void> {
  const parts = partsOf(keys, intentsPerPart(environment), key => key.length)
  const byOwner = byKey<Bytes>(router.map, key => key)
  await sendParts(parts, async some => {
    await scatterAll(some, router.retries(options), byOwner, async (pointer, part, retries) => {
      const request = { type: 'resolve' as const, txn, keys: pack(part), committed }
      const answer = await router.ask(pointer, request, retries)
      return answer === undefined ? part : []
    })
    return true
  })
}

/** A transaction that has committed. Its intents are at `keys`, and anywhere `among` a range. */
interface Committed {
  txn: string
  anchor: Bytes
  keys: readonly Bytes[]
  among?: Range
}

/** The outcome may go only after the last intent: an intent without one counts as aborted. */
export async function finish(
  client: Client,
  { txn, anchor, keys, among }: Committed
): Promise<void> {
  await client.waves.departure()
  await resolveIntents(client, { txn, keys, committed: true })
  if (among !== undefined) await resolveAmong(client, txn, among)
  await client.waves.departure()
  await releaseOutcome(client, txn, anchor)
}

export async function releaseOutcome(
  { router }: Client,
  txn: string,
  anchor: Bytes
): Promise<void> {
  await router.insist(() => router.map.at(anchor), { type: 'release', txn, anchor }, {})
}

function resolveAmong(client: Client, txn: string, range: Range): Promise<void> {
  const { router } = client
  return walk(range, async rest => {
    const request = { type: 'intents' as const, txn, ...rest }
    const listed = await router.insist(() => router.map.at(rest.low), request, {})
    await resolveIntents(client, { txn, keys: unpackKeys(listed.keys), committed: true })
    return listed
  })
}
