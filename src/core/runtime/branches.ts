/**
 * Rare paths through the core. The fault simulation counts them, and fails if it never takes one.
 */
export const BRANCHES = [
  'adopted an earlier vote',
  'outvoted',
  'took over',
  'dropped a silent copy',
  'dropped a copy that is behind',
  'gave way to a copy',
  'rolled a copy forward',
  'rolled itself forward',
  'recalled history',
  'aborted after sealing',
  'caught up',
  'copied anew',
  'resent keys written during a copy',
  'repaired at once',
  'resigned',
  'split',
  'merged',
  'redrew the ranges to fit',
  'sent a part ahead',
  'was refused a reservation',
  'reordered',
  'gave up on a member',
  'replaced voters',
  'planned as a stand-in',
  'recognized a retry',
  'resolved an abandoned commit',
  'resolved an abandoned abort',
  'refused a fenced commit',
  'waited for a lock',
  'committed in parts',
  'read past an intent',
  'sent intents ahead',
  'looked for stray intents',
  'watch followed a split',
  'watch joined two parts'
] as const

export type Branch = (typeof BRANCHES)[number]
