// What a guest may ask. A type of request that has no rule here is refused.
import { invalid } from '../../../errors.js'
import {
  GET_KEYS,
  MAX_TRANSACTION_READS,
  MAX_VALUE_BYTES,
  REQUEST_BYTES,
  REQUEST_KEYS,
  SINGLE_COMMIT_STEPS,
  STEP_KEYS
} from '../../../limits.js'
import { unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { isTimed, withoutTime } from '../../../model/keys/timed.js'
import type { Level } from '../../../model/layout/access.js'
import type { Update } from '../../../model/protocol/client-messages.js'
import type { Request, RequestOf, RequestType } from '../../../model/protocol/messages.js'
import type { Inspection } from './inspection.js'

export interface Rule<T extends RequestType> {
  needs: Level
  /** Throws if the request reaches too far. Gives the fields that name the guest's own things. */
  check: (request: RequestOf<T>, the: Inspection) => Partial<RequestOf<T>> | void
}

/** A larger commit is sent in parts. */
const COMMIT_KEYS = SINGLE_COMMIT_STEPS * STEP_KEYS
const UNCHECKED = { needs: 'read', check() {} } as const

function bytesRetimedBy(updates: readonly Update[] = []): number {
  return updates.reduce((bytes, { retimes = 0 }) => bytes + retimes, 0)
}

function checkUpdates(updates: readonly Update[], writes: number, the: Inspection): void {
  the.count(updates.length, 0, writes, 'updates')
  the.count(bytesRetimedBy(updates), 0, REQUEST_BYTES + 2 * MAX_VALUE_BYTES, 'bytes to store again')
  for (const { at, expected, by = 0 } of updates) {
    const isSound = at < writes && !isTimed(expected) && Math.abs(by) <= Number.MAX_SAFE_INTEGER
    if (!isSound) throw invalid('An update is malformed.')
    the.value(expected ?? '')
  }
}

export const RULES: { [T in RequestType]?: Rule<T> } = {
  get: { needs: 'read', check: ({ keys }, the) => void the.keys(keys, 'read', 1, GET_KEYS) },
  scan: { needs: 'read', check: (range, the) => the.range(range) },
  compare: { needs: 'read', check: (range, the) => the.range(range) },
  count: { needs: 'read', check: (range, the) => the.range(range) },
  changes: { needs: 'read', check: (range, the) => the.range(range) },
  write: {
    needs: 'write',
    check(request, the) {
      checkUpdates(request.updates ?? [], the.writes(request, 1, REQUEST_KEYS), the)
      return { ticket: the.ticket(request.ticket) }
    }
  },
  clear: {
    needs: 'write',
    check(request, the) {
      the.range(request, 'write')
      return { ticket: the.ticket(request.ticket) }
    }
  },

  // Transactions. `decide` and `intents` are for the peers that finish an abandoned one.
  check: {
    needs: 'read',
    check({ txn, reads }, the) {
      the.ranges(reads, 1, STEP_KEYS)
      return { txn: the.own(txn) }
    }
  },
  prepare: {
    needs: 'write',
    check(request, the) {
      the.key(request.anchor, 'write')
      the.writes(request, 1, STEP_KEYS)
      the.ranges(request.reads, 0, STEP_KEYS)
      return { ticket: the.ticket(request.ticket), txn: the.txn(request.txn) }
    }
  },
  commit: {
    needs: 'write',
    check(request, the) {
      the.key(request.anchor, 'write')
      the.writes(request, 0, COMMIT_KEYS)
      the.keys(request.pending, 'write', 0, COMMIT_KEYS)
      the.ranges(request.reads, 0, COMMIT_KEYS)
      // It may cross other spaces, in which the peers find no intent of this transaction.
      if (request.among !== undefined) the.bounds(request.among)
      return { ticket: the.ticket(request.ticket), txn: the.txn(request.txn) }
    }
  },
  resolve: {
    needs: 'write',
    check({ txn, keys }, the) {
      the.keys(keys, 'write', 1, STEP_KEYS)
      return { txn: the.own(txn) }
    }
  },
  renew: { needs: 'write', check: checkAnchored },
  release: { needs: 'write', check: checkAnchored },
  // A claim holds up writers, so it gets none on keys that it may only read.
  claim: {
    needs: 'write',
    check({ txn, ranges }, the) {
      the.ranges(ranges, 1, STEP_KEYS)
      return { txn: the.txn(txn), ranges: the.writable(ranges) }
    }
  },
  unclaim: { needs: 'write', check: ({ caller }, the) => ({ caller: the.own(caller) }) },

  // Snapshots. A member freezes the spans in the guest's place.
  snapshot: UNCHECKED,
  getPinned: {
    needs: 'read',
    check({ snapshot, keys, committed }, the) {
      the.keys(keys, 'read', 1, GET_KEYS)
      the.count(committed.length, 0, MAX_TRANSACTION_READS, 'transactions')
      the.snapshot(snapshot)
    }
  },
  scanPinned: { needs: 'read', check: checkPinnedRange },
  countPinned: { needs: 'read', check: checkPinnedRange },
  keep: { needs: 'read', check: ({ snapshot }, the) => the.snapshot(snapshot) },
  unpin: { needs: 'read', check: ({ snapshot }, the) => the.snapshot(snapshot) },

  // `guests.ts` answers these with what the guest may see.
  news: UNCHECKED,
  survey: UNCHECKED
}

function checkAnchored(request: RequestOf<'renew' | 'release'>, the: Inspection): { txn: string } {
  the.key(request.anchor, 'write')
  return { txn: the.own(request.txn) }
}

function checkPinnedRange(request: RequestOf<'scanPinned' | 'countPinned'>, the: Inspection): void {
  the.range(request)
  the.count(request.committed.length, 0, MAX_TRANSACTION_READS, 'transactions')
  the.snapshot(request.snapshot)
}

/** What a request counts for against a quota. A delete is free, so that a guest can clean up. */
export function bytesWrittenBy(request: Request): number {
  if (!('values' in request)) return 0
  const keys = unpackKeys(request.keys)
  const retimed = request.type === 'write' ? bytesRetimedBy(request.updates) : 0
  return unpackValues(request.values).reduce((sum, value, i) => {
    return value === null ? sum : sum + bytesOf(keys[i], withoutTime(value))
  }, retimed)
}
