import type { CallOptions, Expiry, Space, Transaction, Write } from '../../api.js'
import { invalid } from '../../errors.js'
import { STEP_BYTES } from '../../limits.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { withTime } from '../../model/keys/timed.js'
import { abortable } from './abort.js'
import { checkBounds, checkList, checkOptions, checkTtl } from './arguments.js'
import type { Client } from './client.js'
import { createExpiry } from './expiry.js'
import { load } from './load.js'
import { takeLock, tryLock } from './lock/take.js'
import { originOf } from './origin.js'
import { createWatch } from './open-watch.js'
import { createReader, type Source } from './reader.js'
import type { Attempt } from './transaction/attempt.js'
import { transact } from './transaction/tx.js'
import { createUpdates } from './updates.js'
import { clear, count, scanPages } from './walks.js'

function sourceOf(client: Client): Source {
  return {
    read: (key, options, resolve, reject) => client.read(key, options, resolve, reject),
    pages: (range, reverse, limit, options) =>
      scanPages(client, range, reverse, taken => limit - taken, options)
  }
}

function stage<K, V>(tx: Transaction<K, V>, write: Write<K, V> & Expiry, all: Expiry): void {
  if (write?.type === 'put') {
    const ttl = write.ttl ?? all.ttl
    if (ttl === undefined) tx.put(write.key, write.value)
    else tx.put(write.key, write.value, { ttl })
  } else if (write?.type === 'delete') {
    tx.delete(write.key)
  } else {
    throw invalid(
      "Each write of a batch is { type: 'put', key, value } or { type: 'delete', key }."
    )
  }
}

/** Lets the event loop turn now and then, since a batch may be large. */
async function stageAll<K, V>(
  tx: Transaction<K, V>,
  writes: ReadonlyArray<Write<K, V>>,
  attempt: Attempt,
  { life }: Client,
  expiry: Expiry
): Promise<void> {
  let pausedAt = 0
  for (const write of writes) {
    stage(tx, write, expiry)
    if (attempt.memoryBytes - pausedAt < STEP_BYTES) continue
    pausedAt = attempt.memoryBytes
    await life.nextTurn()
  }
}

export function createSpace<K, V>(client: Client, codec: Codec<K, V>): Space<K, V> {
  const write = (
    key: K,
    value: V | undefined,
    isPut: boolean,
    given: (CallOptions & Expiry) | undefined
  ): Promise<void> => {
    try {
      const options = checkOptions(isPut ? 'put' : 'call', given)
      const storedKey = codec.key(key)
      const storedValue = isPut
        ? withTime(codec.value(storedKey, value as V), checkTtl(options.ttl))
        : null
      return options.signal === undefined
        ? client.write(storedKey, storedValue, options)
        : abortable(options.signal, () => client.write(storedKey, storedValue, options))
    } catch (error) {
      return Promise.reject(error as Error)
    }
  }
  const atomically = <T>(
    run: (tx: Transaction<K, V>, attempt: Attempt) => T | Promise<T>,
    options: CallOptions
  ): Promise<T> => abortable(options.signal, () => transact(client, codec, run, options))
  const transaction: Space<K, V>['transaction'] = async (run, given) => {
    const options = checkOptions('call', given)
    if (typeof run !== 'function') {
      throw invalid(`transaction takes a function, not ${kindOf(run)}.`)
    }
    return atomically(tx => run(tx), options)
  }
  return {
    ...createReader(sourceOf(client), codec),
    ...createUpdates(client, codec),
    ...createExpiry(client, codec),
    ...originOf(client, codec),
    put: (key, value, options) => write(key, value, true, options),
    delete: (key, options) => write(key, undefined, false, options),
    async count(bounds, given) {
      const options = checkBounds('bounds', bounds, given)
      return abortable(options.signal, () => count(client, codec.range(options), options))
    },
    async clear(bounds, given) {
      const options = checkBounds('bounds', bounds, given)
      return abortable(options.signal, () => clear(client, codec.range(options), options))
    },
    async load(entries, given) {
      const options = checkOptions('load', given)
      return abortable(options.signal, () => load(client, codec, entries, options))
    },
    async batch(writes, options) {
      const list = [...checkList(writes, 'writes')]
      const { ttl, ...call } = checkOptions('put', options)
      return atomically((tx, attempt) => stageAll(tx, list, attempt, client, { ttl }), call)
    },
    transaction,
    watch: createWatch(client, codec),
    lock: (name, options) =>
      takeLock(client, { name, space: codec.prefix, open: createSpace }, options),
    tryLock: (name, options) =>
      tryLock(client, { name, space: codec.prefix, open: createSpace }, options)
  }
}
