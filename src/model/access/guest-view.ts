// What the bearer of a limited invite is shown of the mesh. Fields are listed one by one, so that
// one that is added later stays hidden until it is named here.
import type { Status } from '../../api.js'
import { contactOf, type Layout, pointerOf } from '../layout/layout.js'
import { NOTHING } from '../layout/span-changes.js'
import type { Load } from '../protocol/peer-messages.js'
import type { Rights } from './rights.js'

const NO_MOVES = { ...NOTHING, shifts: 0, reorders: 0 }

/** Enough to find the owners of its keys. Of the grants, it has only the guest's own. */
export function layoutFor(rights: Rights, layout: Layout): Layout {
  const { epoch, voters, settings, lockFloor } = layout
  const base = { ...NOTHING, seq: 0, parents: [], salvager: null }
  return {
    epoch,
    voters,
    settings,
    ...(lockFloor && { lockFloor }),
    members: layout.members.map(member => {
      // Not its zone, which as a rule is the name of somebody's machine.
      const { name, health, stage, version, transient, weight } = member
      return { ...contactOf(member), name, health, stage, version, transient, weight, run: '' }
    }),
    spans: rights.blur(layout.spans).map(span => {
      return { ...pointerOf(span), home: span.home, moving: span.moving, away: [], base }
    }),
    guest: rights.grant,
    forgotten: [],
    former: [],
    moved: NO_MOVES,
    copied: NOTHING,
    recent: []
  }
}

/** It says only that its member has answered. */
export const BLANK_LOAD: Load = {
  epoch: 0,
  spans: [],
  largest: 0,
  stored: 0,
  capacity: 0,
  doing: [],
  delays: { diskMs: 0, linkMs: 0, busyMs: 0, bytesPerMs: 0 },
  laggards: [],
  served: { reads: 0, writes: 0, requests: 0, requestMs: 0 }
}

/** `whole` is the true status, and `blurred` that of `layoutFor` with blank loads. */
export function statusFor(rights: Rights, whole: Status, blurred: Status): Status {
  if (rights.coversAll) return whole
  const { settled, survives, advice } = whole
  // The true reasons may quote keys and sizes.
  const down = blurred.peers.filter(peer => peer.state === 'down').map(it => `${it.name} is down`)
  const reasons = settled || down.length > 0 ? down : ['the mesh is moving or copying keys']
  return { ...blurred, settled, reasons, survives, advice }
}
