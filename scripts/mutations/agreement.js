import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('core/agreement/agreement.ts', {
    'voter syncs': ['await this.#persist(state)', 'void this.#persist(state)']
  }),
  ...within('core/agreement/voter.ts', {
    'voter keeps its promise': [
      'isAbove(current.promised, ballot) ?',
      'false ?',
      'lostVotes',
      'lateProposals'
    ],
    'voter keeps its vote': [
      '{ ...current, promised: ballot }',
      '{ epoch, promised: ballot, vote: null }',
      'lostVotes',
      'lateProposals'
    ]
  }),
  ...within('core/agreement/proposer.ts', {
    'earlier vote': ['latest?.diff ?? wanted', 'wanted', 'lostVotes', 'lateProposals'],
    'latest vote': [
      'isAbove(vote.ballot, latest.ballot)',
      'isAbove(latest.ballot, vote.ballot)',
      'lostVotes'
    ]
  }),
  ...within('core/agreement/quorum.ts', {
    majority: ['answers.length * 2 > voters.length', 'answers.length * 2 >= voters.length - 1']
  }),
  ...within('core/peer/peer.ts', {
    'voter remembers': [
      '(await readRecord(init.store, VOTER_RECORD, VoterStateShape)) ?? NEW_VOTER',
      'NEW_VOTER',
      'lostVotes',
      'tornSync'
    ]
  }),
  ...within('model/layout/span-changes.ts', {
    expect: ['return span.version === version', 'return true', 'lateProposals', 'falseAlarm']
  })
}
