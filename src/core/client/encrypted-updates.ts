// `compareAndSet` and `increment` where the owner cannot read the value. The client reads it, works
// out the next, and has the owner swap the two if the stored bytes are still the same.
import type { CallOptions, Expiry } from '../../api.js'
import { RangemeshError } from '../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import { KEPT_TIME, withTime } from '../../model/keys/timed.js'
import { checkTtl } from './arguments.js'
import type { Client } from './client.js'

export interface Swap {
  key: Bytes
  /** From plain bytes to plain bytes, with `null` for none. `undefined` leaves the key alone. */
  next: (present: Bytes | null) => Bytes | null | undefined
  /** A key that exists keeps its deadline, and only a new one gets the `ttl`. */
  keepsTime?: boolean
}

/** The last swap of each key. One client's swaps go in turn, or all but one would be in vain. */
const lines = new WeakMap<Client, Map<Bytes, Promise<unknown>>>()

/** Resolves to whether it wrote. */
export function swap<K, V>(
  client: Client,
  codec: Codec<K, V>,
  wanted: Swap,
  options: CallOptions & Expiry
): Promise<boolean> {
  const { key } = wanted
  const last = lines.get(client) ?? new Map<Bytes, Promise<unknown>>()
  lines.set(client, last)
  const deadline = client.environment.clock.now() + (options.timeout ?? DEFAULT_TIMEOUT_MS)
  const run = (): Promise<boolean> => swapBefore(deadline, client, codec, wanted, options)
  const result = last.get(key)?.then(run) ?? run()
  const leave = (): unknown => last.get(key) === ended && last.delete(key)
  const ended: Promise<unknown> = result.then(leave, leave)
  last.set(key, ended)
  return result
}

async function swapBefore<K, V>(
  deadline: number,
  client: Client,
  codec: Codec<K, V>,
  { key, next, keepsTime }: Swap,
  options: CallOptions & Expiry
): Promise<boolean> {
  while (client.environment.clock.now() < deadline) {
    options.signal?.throwIfAborted()
    const stored = await new Promise<Bytes | undefined>((resolve, reject) =>
      client.read(key, options, resolve, reject)
    )
    const plain = next(stored === undefined ? null : codec.decrypt(key, stored))
    if (plain === undefined) return false
    const time = keepsTime === true && stored !== undefined ? KEPT_TIME : checkTtl(options.ttl)
    const value = plain === null ? null : withTime(codec.encrypt(key, plain), time)
    const how = { expected: stored ?? null }
    if ((await client.update({ key, value }, how, options)) === true) return true
  }
  throw new RangemeshError(
    'CONFLICT',
    'Other updates of this encrypted key went first until the timeout. Nothing was changed; give it longer.'
  )
}
