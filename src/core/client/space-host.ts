// What a mirror may use of a space: its keys and values as they are stored.
import type { CallOptions, Mesh, Space } from '../../api.js'
import { invalid } from '../../errors.js'
import { type Codec, PLAIN_CODEC } from '../../model/keys/codec.js'
import type { Range } from '../../model/keys/range.js'
import type { Client, RawWrite } from './client.js'
import { internalsOf, type Runtime } from './internals.js'
import type { Presence } from './presence.js'
import type { OwnPage } from './resume/differences.js'
import { Follower } from './resume/follower.js'
import { runTransaction } from './transaction/run.js'

export interface SpaceHost<K, V> extends Runtime {
  codec: Codec<K, V>
  presence: Presence
  /** Waits for the mesh for as long as that takes. */
  follow: (
    range: Range,
    manner: { since: string | null; ownPage: OwnPage },
    signal: AbortSignal
  ) => Promise<Follower>
  /** Applies all of the writes, or none. */
  send: (writes: readonly RawWrite[], options: CallOptions) => Promise<void>
}

/** By a space's `watch`, which a handle takes over from its plain space. */
const spaces = new WeakMap<object, { client: Client; codec: unknown }>()

export function registerSpace(watch: object, client: Client, codec: unknown): void {
  spaces.set(watch, { client, codec })
}

export function spaceHostOf<K, V>(space: Space<K, V>): SpaceHost<K, V> {
  const { watch, status } = (space ?? {}) as unknown as Partial<Mesh>
  // A service of a libp2p node only stands in for its handle.
  const plain = status && internalsOf(space as unknown as Mesh).open(PLAIN_CODEC)
  const found = watch && spaces.get(plain?.watch ?? watch)
  if (found === undefined) {
    throw invalid(
      'The first argument must be a handle or one of its spaces. Get one from connect() or createPeer(), and await it.'
    )
  }
  const { client } = found
  const { clock, random } = client.environment
  return {
    clock,
    random,
    life: client.life,
    codec: found.codec as Codec<K, V>,
    presence: client.router.presence,
    follow: (range, manner, signal) =>
      Follower.start(client, range, manner, { signal, timeout: Infinity }),
    send(writes, options) {
      if (writes.length === 1) return client.write(writes[0].key, writes[0].value, options)
      return runTransaction(
        client,
        attempt => writes.forEach(({ key, value }) => attempt.write(key, value)),
        options
      )
    }
  }
}
