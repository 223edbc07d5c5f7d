import type { CallOptions, Space } from '../../api.js'
import { FIRST_RETIME_BYTES } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import { timeOf, withTime } from '../../model/keys/timed.js'
import { abortable } from './abort.js'
import { checkOptions, checkTtl } from './arguments.js'
import type { Client } from './client.js'

/** The calls that read and change the time that a key has left. Neither carries its value. */
export function createExpiry<K, V>(
  client: Client,
  codec: Codec<K, V>
): Pick<Space<K, V>, 'ttl' | 'expire'> {
  async function retime(key: Bytes, value: Bytes, options: CallOptions): Promise<boolean> {
    for (let retimes = FIRST_RETIME_BYTES; ;) {
      const result = await client.update({ key, value }, { retimes }, options)
      if (typeof result !== 'number') return result === true
      // With room to spare, so that a value which keeps growing is caught up with.
      retimes = result + (result >> 4)
    }
  }
  return {
    async ttl(key, given) {
      const options = checkOptions('call', given)
      const time = await abortable(options.signal, () => client.readTime(codec.key(key), options))
      return time === undefined ? undefined : timeOf(time)
    },
    async expire(key, ttl, given) {
      const options = checkOptions('call', given)
      // A ttl that was left out by mistake must not make the key last.
      const time = withTime('', ttl === Infinity ? undefined : checkTtl(ttl ?? null))
      return abortable(options.signal, () => retime(codec.key(key), time, options))
    }
  }
}
