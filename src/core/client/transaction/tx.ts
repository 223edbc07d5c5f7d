// The `tx` that a transaction's function gets.
import type { CallOptions, Expiry, SpaceOptions, Transaction } from '../../../api.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Codec } from '../../../model/keys/codec.js'
import { sumOf } from '../../../model/keys/sum.js'
import { isTimed, KEPT_TIME, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import { abortable } from '../abort.js'
import { checkOptions, checkTtl } from '../arguments.js'
import type { Client } from '../client.js'
import { codecFor } from '../origin.js'
import { createReader } from '../reader.js'
import { checkAddend, noSum } from '../updates.js'
import type { Attempt } from './attempt.js'
import { TransactionHost } from './host.js'
import { runTransaction } from './run.js'

interface Run {
  client: Client
  attempt: Attempt
  host: TransactionHost
}

export async function transact<K, V, T>(
  client: Client,
  codec: Codec<K, V>,
  run: (tx: Transaction<K, V>, attempt: Attempt) => T | Promise<T>,
  options: CallOptions
): Promise<T> {
  const runOnce = async (
    attempt: Attempt,
    dropClaims: () => void
  ): Promise<[T, TransactionHost]> => {
    const host = new TransactionHost(client, options, dropClaims)
    const result = await run(createTransaction({ client, attempt, host }, codec), attempt)
    await host.settled()
    return [result, host]
  }
  const [result, { afterCommit }] = await runTransaction(client, runOnce, options)
  for (const work of afterCommit) await work()
  return result
}

function createTransaction<K, V>(run: Run, codec: Codec<K, V>): Transaction<K, V> {
  const { client, attempt, host } = run
  const space = (space: unknown, options?: SpaceOptions): unknown =>
    createTransaction(run, codecFor(client, space, options))
  return host.adopt<Transaction<K, V>>({
    put(key, value, options) {
      const ttl = checkTtl(checkOptions('put', options).ttl)
      const stored = codec.key(key)
      attempt.write(stored, withTime(codec.value(stored, value), ttl))
    },
    delete: key => attempt.write(codec.key(key), null),
    increment: (key, by = 1, options = undefined) =>
      host.track(increment(attempt, codec, key, by, options)),
    space: space as Transaction['space'],
    ...createReader(attempt, codec)
  })
}

async function increment<K, V>(
  attempt: Attempt,
  codec: Codec<K, V>,
  givenKey: K,
  by: number,
  given: (CallOptions & Expiry) | undefined
): Promise<number> {
  const { ttl, ...call } = checkOptions('put', given)
  checkAddend(by)
  const key = codec.key(givenKey)
  const add = (value: Bytes | null, time: number | undefined): number => {
    const sum = sumOf(value === null ? '0' : codec.decrypt(key, withoutTime(value)), by)
    if (sum === null) throw noSum(key)
    attempt.write(
      key,
      withTime(codec.encrypt(key, String(sum)), value === null ? checkTtl(ttl) : time)
    )
    return sum
  }
  const read = (): Promise<Bytes | undefined> =>
    new Promise((resolve, reject) => attempt.read(key, call, resolve, reject))
  const stored = attempt.writes.has(key) ? undefined : await abortable(call.signal, read)
  // Only now: another increment may have gone first, while this one was reading.
  const own = attempt.writes.get(key)
  if (own === undefined) return add(stored ?? null, KEPT_TIME)
  return add(own, own !== null && isTimed(own) ? timeOf(own) : undefined)
}
