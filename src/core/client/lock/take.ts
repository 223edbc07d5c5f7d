// A lock is a line of keys, one for each caller, in the order of their tokens. The first has the
// lock. Each of the others watches the key before its own, so a release wakes one of them.
import type { CallOptions, Expiry, Lock, Space } from '../../../api.js'
import { disposable } from '../../../built-ins.js'
import { assert, closedError, invalid, RangemeshError } from '../../../errors.js'
import {
  DEFAULT_LOCK_TTL_MS,
  DEFAULT_TIMEOUT_MS,
  MAX_BACKOFF_MS,
  MAX_LOCK_NAME_BYTES,
  MIN_LOCK_TTL_MS
} from '../../../limits.js'
import { type Bytes, fromText } from '../../../model/keys/bytes.js'
import { Codec } from '../../../model/keys/codec.js'
import { UTF8 } from '../../../model/keys/encodings.js'
import { type Range, withPrefix } from '../../../model/keys/range.js'
import { locksPrefixOf } from '../../../model/keys/spaces.js'
import { abortable, onAbort } from '../abort.js'
import { checkOptions } from '../arguments.js'
import type { Client } from '../client.js'
import { awaitFloor } from './floor.js'
import { COUNTER, isPassing, lockLost, Place } from './place.js'

interface Wanted {
  name: string
  /** The prefix of the space that it belongs to. */
  space: Bytes
  open: (client: Client, codec: Codec<string, string>) => Space
}

const places = new WeakMap<Lock, Place>()

export async function takeLock(
  client: Client,
  wanted: Wanted,
  options: (CallOptions & Expiry) | undefined
): Promise<Lock> {
  const lock = await take(client, wanted, options, true)
  assert(lock !== undefined, 'a caller that waits gets the lock, or an error')
  return lock
}

export function tryLock(
  client: Client,
  wanted: Wanted,
  options: (CallOptions & Expiry) | undefined
): Promise<Lock | undefined> {
  return take(client, wanted, options, false)
}

/** Unless it `waits` for its turn, it resolves to nothing if the lock is taken. */
async function take(
  client: Client,
  { name, space, open }: Wanted,
  given: (CallOptions & Expiry) | undefined,
  waits: boolean
): Promise<Lock | undefined> {
  const options = checkOptions('put', given)
  const {
    signal,
    timeout = waits ? Infinity : DEFAULT_TIMEOUT_MS,
    ttl = DEFAULT_LOCK_TTL_MS
  } = options
  if (ttl < MIN_LOCK_TTL_MS) {
    throw invalid(`The ttl of a lock is ${MIN_LOCK_TTL_MS} milliseconds or more, not ${ttl}.`)
  }
  const prefix = locksPrefixOf(space) + checkName(name) + '\x00'
  const line = open(client, new Codec(prefix, UTF8, UTF8))
  signal?.throwIfAborted()
  const gaveUp = new AbortController()
  const taking = awaitLock(client, line, withPrefix(prefix), { ttl, waits }, gaveUp.signal)
  const giveUp = (reason: unknown): void => {
    gaveUp.abort(reason)
    void client.inBackground(taking.then(lock => lock?.release()))
  }
  const onClose = (): void => giveUp(closedError())
  const onTimeout = (): void =>
    client.life.stopped ? onClose() : giveUp(waits ? timedOut(name) : unanswered(name))
  const stopListening = signal && onAbort(signal, () => giveUp(signal.reason))
  const cancelTimer = timeout < Infinity ? client.life.after(timeout, onTimeout) : undefined
  client.lockReleases.add(onClose)
  try {
    return await abortable(gaveUp.signal, () => taking)
  } finally {
    client.lockReleases.delete(onClose)
    stopListening?.()
    cancelTimer?.()
  }
}

function checkName(name: unknown): Bytes {
  const bytes = typeof name === 'string' ? fromText(name) : ''
  if (bytes !== '' && bytes.length <= MAX_LOCK_NAME_BYTES && !bytes.includes('\x00')) return bytes
  throw invalid(`A lock needs a name: a string of 1 to ${MAX_LOCK_NAME_BYTES} bytes, with no NUL.`)
}

function timedOut(name: string): RangemeshError {
  return new RangemeshError(
    'CONFLICT',
    `The lock ${JSON.stringify(name)} was not had within the timeout. Another caller holds it, or may have held it before a restore or a recover, or the mesh does not answer.`
  )
}

function unanswered(name: string): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    `The mesh did not say within the timeout whether the lock ${JSON.stringify(name)} is free. Try again.`
  )
}

/** It outwaits any outage. A caller whose place has expired meanwhile goes to the end. */
async function awaitLock(
  client: Client,
  line: Space,
  keys: Range,
  { ttl, waits }: { ttl: number; waits: boolean },
  gaveUp: AbortSignal
): Promise<Lock | undefined> {
  for (;;) {
    const place = new Place(client, line, ttl)
    const stopListening = onAbort(gaveUp, () => place.end(gaveUp.reason))
    try {
      const hasEntered = await place.enter(!waits)
      if (waits) await awaitTurn(client, line, place)
      if (!hasEntered || !(await awaitFloor(client, keys, place, waits))) {
        place.end(lockLost('it is taken'))
        await client.inBackground(place.leave())
        return undefined
      }
      place.check()
      place.signal.throwIfAborted()
      return lockOf(client, place)
    } catch (error) {
      place.end(error)
      await client.inBackground(place.leave())
      if (gaveUp.aborted || !isPassing(error)) throw error
    } finally {
      stopListening()
    }
    await client.life.sleep(MAX_BACKOFF_MS * client.environment.random())
    gaveUp.throwIfAborted()
  }
}

async function awaitTurn({ life }: Client, line: Space, { key, signal }: Place): Promise<void> {
  for (;;) {
    try {
      const nearest = { gt: COUNTER, lt: key, reverse: true, limit: 1, signal }
      const [before] = await line.scan(nearest).toArray()
      if (before === undefined) return
      await awaitGone(line, before.key, signal)
    } catch (error) {
      if (signal.aborted || !isPassing(error)) throw error
      await life.sleep(MAX_BACKOFF_MS)
    }
  }
}

async function awaitGone(line: Space, key: string, signal: AbortSignal): Promise<void> {
  let isThere = false
  for await (const { type } of await line.watch({ gte: key, lte: key, initial: true, signal })) {
    if (type !== 'ready') isThere = type === 'put'
    if (!isThere) return
  }
}

function lockOf(client: Client, place: Place): Lock {
  const released = new RangemeshError('CLOSED', 'The lock has been released.')
  const onClose = (): void => void client.inBackground(release())
  const release = async (given?: CallOptions): Promise<void> => {
    const options = checkOptions('call', given)
    client.lockReleases.delete(onClose)
    // First, since the next in line may have the lock before the answer is here.
    place.end(released)
    await place.leave(options)
  }
  client.lockReleases.add(onClose)
  onAbort(place.signal, () => client.lockReleases.delete(onClose))
  const { token } = place
  const lock = disposable<Lock>('release', { token, signal: checkedSignal(place), release })
  places.set(lock, place)
  return lock
}

/** How long its signal is sure not to abort, unless its key is deleted. */
export function timeLeftOf(lock: Lock): number {
  return places.get(lock)?.check() ?? 0
}

/**
 * After a pause or a sleep, the holder's own code may run before any timer does. So to ask this
 * signal is to look at the time.
 */
function checkedSignal(place: Place): AbortSignal {
  const controller = new AbortController()
  const { signal } = controller
  const check = (): AbortSignal => {
    place.check()
    return place.signal
  }
  onAbort(place.signal, () => controller.abort(place.signal.reason))
  return Object.defineProperties(signal, {
    aborted: { get: () => check().aborted },
    throwIfAborted: { value: () => check().throwIfAborted() }
  })
}
