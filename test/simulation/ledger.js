import { withoutTime } from '../../dist/model/keys/timed.js'

const parse = text => JSON.parse(text.slice(1))

export const nameOfEntry = (key, value) => `${key} ${withoutTime(value)}`
export const nameOfTicket = ({ session, n }) => `${session} ${n}`
export const nameOfBallot = (epoch, { round, run }) => `${epoch} ${round} ${run}`

/**
 * What one machine has ever had safely on disk. A later delete, or a lost disk, takes none back.
 */
export class Ledger {
  hasLayout = false
  entries = new Set()
  runs = new Set()
  tickets = new Set()
  promises = new Set()
  votes = new Set()
  /** The highest `seq`, by role, version and `low`. */
  #pieces = new Map()

  note(name, text) {
    if (text === null) return
    if (name.startsWith('piece/')) this.#notePiece(parse(text))
    else if (name.startsWith('receipt/')) this.tickets.add(nameOfTicket(parse(text)))
    else if (name === 'layout') this.hasLayout = true
    else if (name === 'identity') this.runs.add(parse(text).runs.at(-1))
  }

  noteVoter({ epoch, promised, vote }) {
    this.promises.add(nameOfBallot(epoch, promised))
    if (vote !== null) this.votes.add(nameOfBallot(epoch, vote.ballot))
  }

  #notePiece({ role, version, low, seq }) {
    const name = `${role} ${version} ${low}`
    this.#pieces.set(name, Math.max(seq, this.#pieces.get(name) ?? seq))
  }

  /** Whether it has had the span at that version, up to batch `seq`. */
  has({ version, low }, seq, role = 'holder') {
    return this.#pieces.get(`${role} ${version} ${low}`) >= seq
  }
}
