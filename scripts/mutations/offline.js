// The rules of cursors, mirrors, and holders that check each other.
import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('core/peer/handlers/changes.ts', {
    'cursor needs its witness': ['!log.has(range, whole.witness)', 'false', 'offline']
  }),
  ...within('core/client/resume/follower.ts', {
    'cursor covers only what was taken': [
      'moves(this.#taken)',
      'moves(this.#page.changes.length)',
      'offline'
    ],
    'cursor stops before the next batch': ['seq: next.seq - 1,', 'seq: next.seq,', 'offline'],
    'watch leaves out what it read ahead': ['!this.#ahead.has(key, seq)', 'true', 'offline'],
    'a page read ahead tells of deletes': ['isAhead && mayHaveMore', 'false', 'offline'],
    'watch behind the log is reset': [
      'if (this.#manner.ownPage === undefined) return false',
      '',
      'offline',
      'steps'
    ],
    'synced waits for the changes': ['if (keys?.length !== 0) return false', '', 'offline']
  }),
  ...within('core/client/resume/differences.ts', {
    'comparing finds deleted keys': [
      'for (const key of old.keys()) changes.push({ key, value: null })',
      '',
      'offline',
      'steps'
    ],
    'comparing ends where the owner did': [
      'if (answer.high !== asked.high) high = answer.high',
      '',
      'offline',
      'steps'
    ]
  }),
  ...within('layers/mirror/local-copy.ts', {
    'queued write hides the mesh': ['return last === undefined', 'return true', 'offline'],
    'only the last write settles a key': [
      'if (beneath[i]?.last !== number) return []',
      'if (!beneath[i]) return []',
      'offline'
    ]
  }),
  ...within('layers/mirror/sync.ts', {
    'write settles once it is back': [
      'if (run.length > 0) await follower.passed(',
      'if (false) await follower.passed(',
      'offline'
    ],
    'tabs take turns at the store': [
      "work => this.#tabs.exclusive('store', work)",
      'work => work()',
      'offline'
    ],
    'write is marked only once sent': [
      '    const { signal } = this.#closed\n    try {',
      '    const { signal } = this.#closed\n    await this.copy.markSent(last.number)\n    try {',
      'offline'
    ]
  }),
  ...within('core/peer/scrub/scrubber.ts', {
    'repair does not trust the owner': [
      'surplus && byAccounts(surplus, dispute) : majority',
      'dispute.values[0] : dispute.values[0]',
      'offline'
    ],
    'repair undoes no write': ['written?.has(key) === false &&', '', 'offline']
  })
}
