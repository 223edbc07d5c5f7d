// What users hold. `local-copy.ts` is what it reads and writes, and `sync.ts` does the rest.
import type { CallOptions, Change, Expiry, Space } from '../../api.js'
import { disposable, isRecord } from '../../built-ins.js'
import {
  abortable,
  changeOf,
  checkBounds,
  checkOptions,
  checkTtl,
  createReader,
  onAbort,
  type RawWrite,
  type Source,
  type SpaceHost,
  spaceHostOf
} from '../../core/client/layer-host.js'
import { closedError, invalid, RangemeshError } from '../../errors.js'
import { type Bytes, toArray } from '../../model/keys/bytes.js'
import type { Codec } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import { pack } from '../../model/keys/packed.js'
import { contains, intersect, isEmpty, type Range } from '../../model/keys/range.js'
import { withoutTime, withTime } from '../../model/keys/timed.js'
import { sha256, textOf } from '../../platform/system.js'
import type { LevelStore, Mirror, MirrorOptions } from './api.js'
import { Batcher } from './batcher.js'
import { inLevel, inMemory } from './storage.js'
import { type Listener, type Place, Sync } from './sync.js'
import { inProcess, tabsOf } from './tabs.js'

/** Opens a local copy of the keys of `space` within the bounds. It needs no network for that. */
export async function mirror<K, V>(
  space: Space<K, V>,
  options: MirrorOptions<K> = {},
  call?: CallOptions
): Promise<Mirror<K, V>> {
  const host = spaceHostOf(space)
  const { signal, ...bounds } = checkBounds('mirror', options, call)
  const range = host.codec.range(bounds)
  const place = await abortable(signal, () => placeOf(options.store, range))
  const events = new EventTarget()
  const sync = new Sync(host, range, place, listenerOf(events, host.codec))
  await sync.start().catch(async (error: unknown) => {
    await sync.close()
    throw error
  })
  return mirrorOf(host, range, sync, events)
}

async function placeOf(store: LevelStore | undefined, range: Range): Promise<Place> {
  if (store === undefined) return { storage: inMemory(), join: hear => inProcess({}, '', hear) }
  if (!isRecord(store) || typeof store.iterator !== 'function') {
    throw invalid(
      `store must be an abstract-level database, such as a ClassicLevel or a BrowserLevel, not ${kindOf(store)}.`
    )
  }
  await store.open({ passive: true })
  // Mirrors of other bounds or spaces, and the application itself, may use the same store.
  const digest = sha256(toArray(pack([range.low, range.high])))
  const prefix = `mirror/${textOf(digest.subarray(0, 9), 'base64url')}/`
  return { storage: inLevel(store, prefix), join: hear => tabsOf(store, prefix, hear) }
}

function listenerOf<K, V>(events: EventTarget, codec: Codec<K, V>): Listener {
  const emit = (type: string, detail: object): void =>
    void events.dispatchEvent(new CustomEvent(type, { detail }))
  const detailOf = (key: Bytes, value: Bytes | null): Change<K, V> => {
    try {
      return changeOf({ key, value }, codec)
    } catch {
      // What cannot be decoded fails whoever asks for it, as a read of it would.
      return {
        type: value === null ? 'delete' : 'put',
        get key() {
          return codec.toKey(key)
        },
        get value() {
          return codec.toValue(key, value ?? undefined)
        }
      } as Change<K, V>
    }
  }
  return {
    onState: state => emit('state', { state }),
    onChange: (key, value) => emit('change', detailOf(key, value)),
    onRefused: (key, value, error) =>
      emit('refused', Object.assign(detailOf(key, value && withoutTime(value)), { error })),
    onError: error => emit('error', { error })
  }
}

function mirrorOf<K, V>(
  { codec, clock }: SpaceHost<K, V>,
  range: Range,
  sync: Sync,
  events: EventTarget
): Mirror<K, V> {
  const { copy } = sync
  let closing: Promise<void> | undefined
  const check = (key?: Bytes): void => {
    if (closing !== undefined) throw closedError()
    if (key === undefined || contains(range, key)) return
    throw invalid("The key is outside the mirror's bounds. Use the space itself for it.")
  }
  /** The writes that are not in the queue yet, and are pending too. */
  const unstored = new Set<RawWrite>()
  const store = async (all: RawWrite[]): Promise<never[]> => {
    const forget = (): void => all.forEach(each => unstored.delete(each))
    await copy.enqueue(all, forget).finally(forget)
    return []
  }
  const writes = new Batcher<RawWrite, void>(({ value }) => value?.length ?? 0, store)
  // Each read comes after the writes that were made before it, awaited or not.
  const gets = new Batcher<Bytes, Bytes | undefined>(
    () => 0,
    keys => writes.idle().then(() => copy.get(keys))
  )
  const source: Source = {
    read(key, _, resolve, reject) {
      check(key)
      gets.add(key).then(resolve, reject)
    },
    async *pages(asked, reverse, limit, { signal }) {
      check()
      await writes.idle()
      const within = intersect(asked, range)
      if (isEmpty(within)) return
      for await (const page of copy.pages(within, reverse, limit)) {
        signal?.throwIfAborted()
        yield page
        check()
      }
    }
  }
  const write = (key: Bytes, value: Bytes | null, { signal }: CallOptions): Promise<void> => {
    check(key)
    const made = { key, value }
    return abortable(signal, () => {
      unstored.add(made)
      return writes.add(made)
    })
  }
  return disposable<Mirror<K, V>>('close', {
    ...createReader(source, codec),
    async count(bounds, given) {
      const options = checkBounds('bounds', bounds, given)
      let count = 0
      for await (const { keys } of source.pages(codec.range(options), false, Infinity, options)) {
        count += keys.length
      }
      return count
    },
    async put(key, value, given) {
      const options = checkOptions<CallOptions & Expiry>('put', given)
      const stored = codec.key(key)
      return write(stored, withTime(codec.value(stored, value), checkTtl(options.ttl)), options)
    },
    delete: async (key, given) => write(codec.key(key), null, checkOptions('call', given)),
    get state() {
      return sync.state
    },
    get pending() {
      return sync.pending + unstored.size
    },
    async synced(given) {
      const { signal, timeout = Infinity } = checkOptions('call', given)
      const over = new AbortController()
      const late = (): Error =>
        new RangemeshError(
          'UNAVAILABLE',
          `The mirror was not synced in time: it is ${sync.state}, with ${sync.pending} writes pending. It goes on trying.`
        )
      signal?.throwIfAborted()
      const stops = [
        signal && onAbort(signal, () => over.abort(signal.reason)),
        timeout < Infinity ? clock.after(timeout, () => over.abort(late())) : undefined
      ]
      try {
        await writes.idle()
        await sync.synced(over.signal)
      } finally {
        for (const stop of stops) stop?.()
      }
    },
    addEventListener: (type, listener, options) =>
      events.addEventListener(type, listener as EventListener, options),
    removeEventListener: (type, listener) =>
      events.removeEventListener(type, listener as EventListener),
    close: () => (closing ??= Promise.all([writes.idle(), gets.idle()]).then(() => sync.close()))
  })
}
