// What `watch` gives to users.
import type { Bounds, CallOptions, Change, Ready, Reset, ResumedWatch, Space } from '../../api.js'
import { disposable } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { abortable } from './abort.js'
import { checkBounds } from './arguments.js'
import type { Client, RawWrite } from './client.js'
import { Follower, type Step } from './resume/follower.js'
import { registerSpace } from './space-host.js'
import { Watcher } from './watch.js'

type WatchOptions<K> = Bounds<K> & CallOptions & { initial?: boolean; since?: string | null }
type Event<K, V> = Change<K, V> | Ready | Reset
type Events<K, V> = Omit<ResumedWatch<K, V>, 'cursor'>

interface Feed {
  steps: () => AsyncIterable<Step>
  taken?: (count: number) => void
  close: () => void
}

const WITH_CURSOR = Symbol('cursor')

/** Gives a watch a cursor even without `since`, and leaves it otherwise as it would be. */
export function withCursor<T extends object>(options: T): T {
  return { ...options, [WITH_CURSOR]: true }
}

export function changeOf<K, V>({ key, value }: RawWrite, codec: Codec<K, V>): Change<K, V> {
  return value === null
    ? { type: 'delete', key: codec.toKey(key), value: undefined }
    : { type: 'put', ...codec.toEntry(key, value) }
}

function watchOf<K, V>(feed: Feed, codec: Codec<K, V>): Events<K, V> {
  async function* events(): AsyncGenerator<Event<K, V>> {
    try {
      for await (const step of feed.steps()) {
        if (typeof step === 'string') {
          yield { type: step }
          continue
        }
        feed.taken?.(0)
        for (let i = 0; i < step.length; i++) {
          const change = changeOf(step[i], codec)
          feed.taken?.(i + 1)
          yield change
        }
      }
    } finally {
      feed.close()
    }
  }
  const iterator = events()
  const close = (): void => feed.close()
  return disposable<Events<K, V>>('close', {
    close,
    // A generator takes `return` only after a pending `next`, which may wait for ever.
    [Symbol.asyncIterator]: () => ({
      next: () => iterator.next(),
      return: () => {
        close()
        return iterator.return(undefined)
      }
    })
  })
}

export function createWatch<K, V>(client: Client, codec: Codec<K, V>): Space<K, V>['watch'] {
  const watch = async (bounds?: WatchOptions<K>, given?: CallOptions): Promise<unknown> => {
    const options = checkBounds('watch', bounds, given)
    const { initial, since } = bounds ?? {}
    const range = codec.range(options)
    if (typeof (initial ?? false) !== 'boolean') {
      throw invalid(`initial must be true or false, not ${kindOf(initial)}.`)
    }
    if (since === undefined && !(WITH_CURSOR in options)) {
      const start = (): Promise<Watcher> => Watcher.start(client, range, options, initial === true)
      return watchOf(await abortable(options.signal, start), codec)
    }
    if (typeof (since ?? '') !== 'string') {
      throw invalid(`since must be the cursor of an earlier watch, or null, not ${kindOf(since)}.`)
    }
    if (initial === true && since !== undefined) {
      throw invalid('Give since or initial, not both. With since: null, a watch yields all keys.')
    }
    const manner = { since: initial === true ? null : since, wantsEveryChange: since === undefined }
    const start = (): Promise<Follower> => Follower.start(client, range, manner, options)
    const follower = await abortable(options.signal, start)
    const cursor = { enumerable: true, get: () => follower.cursor }
    return Object.defineProperty(watchOf(follower, codec), 'cursor', cursor)
  }
  registerSpace(watch, client, codec)
  return watch as Space<K, V>['watch']
}
