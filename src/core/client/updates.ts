import type { Space } from '../../api.js'
import { invalid } from '../../errors.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { printable } from '../../model/keys/spaces.js'
import { withTime } from '../../model/keys/timed.js'
import { abortable } from './abort.js'
import { checkOptions, checkTtl } from './arguments.js'
import type { Client } from './client.js'

/** The calls that read and write one key in a single step, at its owner. */
export function createUpdates<K, V>(
  client: Client,
  codec: Codec<K, V>
): Pick<Space<K, V>, 'compareAndSet' | 'increment'> {
  return {
    async compareAndSet(key, expected, next, given) {
      const options = checkOptions('put', given)
      const value = next === undefined ? null : withTime(codec.value(next), checkTtl(options.ttl))
      const write = { key: codec.key(key), value }
      const how = { expected: expected === undefined ? null : codec.value(expected) }
      return (await abortable(options.signal, () => client.update(write, how, options))) === true
    },
    async increment(key, by = 1, given = undefined) {
      const options = checkOptions('put', given)
      if (typeof by !== 'number' || !(Math.abs(by) <= Number.MAX_SAFE_INTEGER)) {
        throw invalid(
          `increment adds a number within ±${Number.MAX_SAFE_INTEGER}, not ${typeof by === 'number' ? by : kindOf(by)}.`
        )
      }
      const write = { key: codec.key(key), value: withTime(String(by), checkTtl(options.ttl)) }
      const sum = await abortable(options.signal, () => client.update(write, { by }, options))
      if (typeof sum === 'number') return sum
      throw invalid(
        `The key ${JSON.stringify(printable(write.key))} does not hold a number, or the sum would be beyond ±${Number.MAX_SAFE_INTEGER}. Nothing was changed.`
      )
    }
  }
}
