import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('model/layout/ring.ts', {
    'copies span zones': [
      'addAcrossZones(holders, replicas, () => this.around(at), this.#zones)',
      'for (const it of this.around(at)) if (holders.length < replicas && !holders.includes(it)) holders.push(it)',
      'zones'
    ],
    'permanent holder': ['Math.min(minHolders, places, this.#permanent)', '0', 'lids']
  }),
  ...within('model/layout/next-holders.ts', {
    'move keeps zones': ['(addsZone || addsPermanent)', 'addsPermanent', 'zones', 'changeOfGuard'],
    'move keeps a permanent holder': [
      '(addsZone || addsPermanent)',
      'addsZone',
      'servers',
      'changeOfGuard'
    ]
  }),
  ...within('model/layout/voters.ts', {
    'voters span zones': [
      'addAcrossZones(best, most, () => some, countZones(candidates))',
      'best.push(...some)',
      'zones'
    ],
    'only permanent peers vote': ['? permanent : eligible', '? eligible : eligible', 'lids']
  }),
  ...within('core/peer/peer.ts', {
    'last permanent peer stays': [
      'if (isAmongLastPermanent(view.layout, id, 1)) return',
      '',
      'lids',
      'stop'
    ]
  }),
  ...within('model/balance/survey.ts', {
    weights: ['busyKeys, zone, transient, weight }', 'busyKeys, zone, transient }', 'weights']
  })
}
