// The keys of a lock say which token came last, and who has it. A restore or a lost disk can take
// them back in time, so what is known beyond them is kept in the layout.
import { withPrefix } from '../keys/range.js'
import { locksPrefixOf } from '../keys/spaces.js'
import type { Layout } from './layout.js'

export const LOCK_KEYS = withPrefix(locksPrefixOf(''))
/** Stands for the tokens that may have been given since a known one, where no clock can tell. */
export const TOKEN_GAP = 2 ** 32
/** Whatever a clock shows, tokens stay whole numbers that can be counted on from. */
const HIGHEST_FLOOR = 2 ** 52

type LockFloor = NonNullable<Layout['lockFloor']>

export function lockFloorOf(layout: Layout | undefined): LockFloor {
  return layout?.lockFloor ?? { token: 0, lostAt: 0 }
}

/** No lock is given once a microsecond, so tokens that count up from one time trail any later. */
export function tokenAt(wall: number): number {
  return Math.min(Math.floor(wall * 1000), HIGHEST_FLOOR)
}

export function raiseTokens(layout: Layout, token: number): Layout | undefined {
  const floor = lockFloorOf(layout)
  return token > floor.token ? { ...layout, lockFloor: { ...floor, token } } : undefined
}

/** From `lostAt` on, locks may be held, and tokens have been given, that no key tells of. */
export function withLostLocks(layout: Layout, lostAt = 0): Layout {
  const known = lockFloorOf(layout).token
  const token = tokenAt(lostAt) > known ? tokenAt(lostAt) : known + TOKEN_GAP
  return { ...layout, lockFloor: { token, lostAt } }
}
