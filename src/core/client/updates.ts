import type { CallOptions, Space } from '../../api.js'
import { invalid, type RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { printable } from '../../model/keys/spaces.js'
import { sumOf } from '../../model/keys/sum.js'
import { withTime } from '../../model/keys/timed.js'
import type { Result } from '../../model/protocol/batch.js'
import { abortable } from './abort.js'
import { checkOptions, checkTtl } from './arguments.js'
import type { Client } from './client.js'
import { type Swap, swap } from './encrypted-updates.js'

/** The calls that read and write one key in a single step, at its owner. */
export function createUpdates<K, V>(
  client: Client,
  codec: Codec<K, V>
): Pick<Space<K, V>, 'compareAndSet' | 'increment'> {
  async function addEncrypted(key: Bytes, by: number, options: CallOptions): Promise<Result> {
    let sum: number | null = null
    const next: Swap['next'] = present => {
      sum = sumOf(present ?? '0', by)
      return sum === null ? undefined : String(sum)
    }
    await swap(client, codec, { key, next, keepsTime: true }, options)
    return sum
  }
  return {
    async compareAndSet(key, expected, next, given) {
      const options = checkOptions('put', given)
      const stored = codec.key(key)
      const plain = next === undefined ? null : codec.plain(next)
      const how = { expected: expected === undefined ? null : codec.plain(expected) }
      if (codec.isEncrypted) {
        const wanted: Swap = { key: stored, next: it => (it === how.expected ? plain : undefined) }
        return abortable(options.signal, () => swap(client, codec, wanted, options))
      }
      const value = plain === null ? null : withTime(plain, checkTtl(options.ttl))
      const write = { key: stored, value }
      return (await abortable(options.signal, () => client.update(write, how, options))) === true
    },
    async increment(key, by = 1, given = undefined) {
      const options = checkOptions('put', given)
      checkAddend(by)
      const write = { key: codec.key(key), value: withTime(String(by), checkTtl(options.ttl)) }
      const sum = await abortable(options.signal, () =>
        codec.isEncrypted
          ? addEncrypted(write.key, by, options)
          : client.update(write, { by }, options)
      )
      if (typeof sum === 'number') return sum
      throw noSum(write.key)
    }
  }
}

export function checkAddend(by: unknown): void {
  if (typeof by === 'number' && Math.abs(by) <= Number.MAX_SAFE_INTEGER) return
  throw invalid(
    `increment adds a number within ±${Number.MAX_SAFE_INTEGER}, not ${typeof by === 'number' ? by : kindOf(by)}.`
  )
}

export function noSum(key: Bytes): RangemeshError {
  return invalid(
    `The key ${JSON.stringify(printable(key))} does not hold a number, or the sum would be beyond ±${Number.MAX_SAFE_INTEGER}. Nothing was changed.`
  )
}
