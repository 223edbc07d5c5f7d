import { parseGroups } from '../../dist/core/peer/holding/stored-intents.js'

/** The intents that a peer would find on this disk. */
export function intentsOn({ records }) {
  const groups = [...records].filter(([name]) => name.startsWith('intents/'))
  return parseGroups(groups).map(({ intent }) => intent)
}

export function outcomesOn({ records }) {
  const marks = [...records].filter(([name]) => name.startsWith('mark/'))
  return marks.map(([, text]) => JSON.parse(text.slice(1)))
}
