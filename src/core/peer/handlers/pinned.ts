// The requests for a snapshot that any holder answers.
import { OWNER_WAIT_MS, PAGE_BYTES, PAGE_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys } from '../../../model/keys/packed.js'
import { withoutTime } from '../../../model/keys/timed.js'
import { nameOf } from '../../../model/layout/layout.js'
import { BUSY, DONE, STALE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Account } from '../../runtime/account.js'
import type { Pin } from '../snapshot/pin.js'
import type { Pins } from '../snapshot/pins.js'
import type { RequestHandler } from './handler.js'

const GONE = { type: 'gone' } as const

export const onPin: RequestHandler<'pin'> = ({ context, copy, pins }, { snapshot, pin }) => {
  const replica = copy.following(pin)
  // If the freeze has lapsed, a later batch may be on its way to the disk.
  if (replica?.seq !== pin.seq) return STALE
  if (pins.add(snapshot, replica)) return DONE
  return { type: 'crowded', name: nameOf(context.view.layout, context.id) }
}

export const onGetPinned: RequestHandler<'getPinned'> = ({ pins }, request) => {
  const keys = unpackKeys(request.keys)
  const pin = pins.open(request, keys.at(0) ?? '')
  if (pin === undefined) return GONE
  const committed = new Set(request.committed)
  const values: Array<Bytes | null> = []
  for (let bytes = 0; values.length < keys.length && bytes < PAGE_BYTES;) {
    const value = pin.get(keys[values.length], committed)
    values.push(value && withoutTime(value))
    bytes += value?.length ?? 0
  }
  return { type: 'values', values: pack(values) }
}

export const onScanPinned: RequestHandler<'scanPinned'> = ({ pins }, request, caller) =>
  readPinned<'scanPinned'>(pins, request, caller, async pin => {
    const limit = Math.max(1, Math.min(request.limit, PAGE_KEYS))
    const options = { reverse: request.reverse, limit, maxBytes: PAGE_BYTES }
    const page = await pin.page(request, options, new Set(request.committed))
    const values = request.ttls === true ? page.values : page.values.map(withoutTime)
    return { type: 'page', ...page, keys: pack(page.keys), values: pack(values) }
  })

export const onCountPinned: RequestHandler<'countPinned'> = ({ pins }, request, caller) =>
  readPinned<'countPinned'>(pins, request, caller, async pin => {
    return { type: 'counted', ...(await pin.count(request, new Set(request.committed))) }
  })

async function readPinned<T extends 'scanPinned' | 'countPinned'>(
  pins: Pins,
  request: RequestOf<'scanPinned' | 'countPinned'>,
  caller: Account,
  read: (pin: Pin) => Promise<ReplyOf<T>>
): Promise<ReplyOf<T> | typeof GONE | typeof BUSY> {
  const keys = 'limit' in request ? request.limit : PAGE_KEYS
  const reply = await caller.readPage<ReplyOf<T> | typeof GONE>(keys, OWNER_WAIT_MS, () => {
    const pin = pins.open(request, request.low)
    return pin === undefined ? GONE : read(pin)
  })
  return reply ?? BUSY
}

export const onKeep: RequestHandler<'keep'> = ({ pins }, { snapshot }) => {
  return pins.keep(snapshot) ? DONE : GONE
}

export const onUnpin: RequestHandler<'unpin'> = ({ freezes, pins }, { snapshot }) => {
  freezes.end(snapshot)
  pins.drop(snapshot)
  return DONE
}
