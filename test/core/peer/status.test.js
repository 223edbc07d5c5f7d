import assert from 'node:assert/strict'
import { statusOf } from '../../../dist/core/peer/status/status.js'
import { BLANK_LOAD } from '../../../dist/model/access/guest-view.js'
import { foundingLayout } from '../../../dist/model/layout/layout.js'
import { DEFAULT_SETTINGS } from '../../../dist/model/layout/settings.js'

const IDS = ['a', 'b', 'c']

/** Three peers hold one span, which none serves. `answers` has what each adds to a blank load. */
function statusWith(answers) {
  const common = { addresses: [], run: 'run', health: 'up', stage: 'member' }
  const members = IDS.map(id => ({ ...common, id, peerId: id, name: id }))
  const first = foundingLayout(members[0], DEFAULT_SETTINGS)
  const spans = [{ ...first.spans[0], copies: ['b', 'c'] }]
  const loads = Object.entries(answers).map(([id, load]) => [id, { ...BLANK_LOAD, ...load }])
  return statusOf({ layout: { ...first, members, voters: IDS, spans }, loads: new Map(loads) })
}

describe('the status of a range that is closed', () => {
  it('says that it is switching, and is not settled, while all its holders answer', () => {
    const { reasons, settled } = statusWith({ a: {}, b: {}, c: {} })
    assert.deepEqual([reasons, settled], [['1 range is switching to a new layout'], false])
  })

  it('says that it is not served while a holder is down, or cut off from another', () => {
    const parted = { a: { reach: { relays: [], unreachable: ['b'] } }, b: {}, c: {} }
    for (const answers of [{ a: {}, b: {} }, { b: {}, c: {} }, parted]) {
      assert.ok(statusWith(answers).reasons.includes('1 range is not being served at this moment'))
    }
  })
})
