import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('core/peer/owning/updates.ts', {
    'expire keeps the value': ['withTime(withoutTime(stored), ttl)', 'time', 'leases'],
    'an update asks for room': ['builder.lacksRoom(rehearsal.writes)', 'undefined'],
    'expire brings no key back': [
      'entries.expireIfDue(key)',
      'if (retimes === undefined) entries.expireIfDue(key)',
      'leases',
      'steps'
    ]
  }),
  ...within('core/peer/owning/batch-builder.ts', {
    'tx.increment keeps the deadline': [
      'withTime(bytes, deadline === Infinity ? undefined : deadline)',
      'bytes',
      'leases'
    ],
    'a kept deadline that has passed deletes': [
      'this.deadlines.leftMs(key, deadline) <= 0',
      'false',
      'leases',
      'slowCommits'
    ]
  }),
  ...within('core/peer/snapshot/pin.ts', {
    'a snapshot shows a kept deadline': [
      'timeOf(value) !== KEPT_TIME',
      'true',
      'leases',
      'snapshots'
    ]
  }),
  ...within('core/client/transaction/tx.ts', {
    'tx.increment sees the one before it': ['own === undefined', 'true', 'leases']
  }),
  ...within('core/client/lock/place.ts', {
    'tryLock looks at the line': ['(await this.#isAnyInLine())', 'false', 'leases']
  })
}
