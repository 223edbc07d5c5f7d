import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('core/peer/grants/guest-lease.ts', {
    'guests need a lease': ['ageMs < GUEST_LEASE_MS &&', '', 'rules'],
    'lease needs the latest layout': ['view.epoch < newest.epoch ||', '', 'access'],
    'lease needs every copy': [
      'answers.every(answer => answer !== undefined) ? answers : undefined',
      'answers.filter(answer => answer !== undefined)',
      'rules'
    ]
  }),
  ...within('core/client/grant-book.ts', {
    'an edit waits for a holder of each span': ['&& unaware === undefined', '', 'island']
  }),
  ...within('model/layout/access-changes.ts', {
    'late edit': ['isOvertaken(access, change) ||', '', 'rules']
  }),
  ...within('model/access/grant-table.ts', {
    'a table skips no edit': ['if (this.through < floor) return', '', 'rules']
  }),
  ...within('core/peer/grants/grant-store.ts', {
    'grants are stored': ['save(store, ...records, record', 'save(store, record', 'rules', 'crash']
  }),
  ...within('model/access/key-set.ts', {
    'a pattern matches whole': [
      'match(it, key).parts === it.length',
      'match(it, key).parts > 0',
      'rules'
    ]
  }),
  ...within('core/peer/grants/quotas.ts', {
    'a write waits for the tallies': ['isSmall && isFresh &&', '', 'rules'],
    'tallies add up': ['for (const uses of answers) this.#merge(uses)', '', 'rules'],
    'tallies are stored': ['if (records.length > 0)', 'if (false)', 'rules', 'blackout']
  })
}
