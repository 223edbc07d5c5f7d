// A hazard lasts as long as the faults do, and spoils one kind of message. It holds open a window
// that is otherwise a few milliseconds wide, so that faults, moves and other callers fall into it.
import { pack } from '../../dist/model/keys/packed.js'
import { isSingleKey } from '../../dist/model/keys/range.js'
import { isSlow } from '../../dist/model/layout/layout.js'
import { unpackWrites } from '../../dist/core/runtime/store.js'

/** Gives `fate(random)` to a `share` of the requests of `types`, or else of their replies. */
function meddler(side, types, share, fate) {
  return ({ meddlers }, random) =>
    meddlers.add(({ request, reply }) => {
      const isAimedAt =
        types.includes(request.type) && (reply === undefined) === (side === 'requests')
      return isAimedAt && random.chance(share) ? fate(random) : undefined
    })
}

const lose = () => 'drop'
const delay = (leastMs, mostMs) => random => random.between(leastMs, mostMs)

export const HAZARDS = {
  /** Writes are applied unbeknown to their callers, whose retries meet a mesh that has moved on. */
  lostReplies: meddler('replies', ['write', 'prepare'], 0.15, lose),
  lostVerdicts(wire, random) {
    meddler('replies', ['commit'], 0.5, lose)(wire, random)
    // A commit in parts is always left to the peers, of which the anchor's owner is the quickest.
    wire.meddlers.add(({ from, to, request, reply }) => {
      if (request.among !== undefined) return reply === undefined ? undefined : 'drop'
      return request.type === 'decide' && from !== to && !request.peek ? 150 : undefined
    })
  },
  lostClears: meddler('replies', ['clear'], 0.6, lose),
  /** Intents stay, for others to run into. */
  lostResolves: meddler('requests', ['resolve'], 0.3, lose),
  /** Spans stay sealed, and proposers that tire of waiting compete. */
  lateProposals: meddler('requests', ['propose'], 0.4, delay(100, 2500)),
  /** Votes are split, so that a later proposer finds several. */
  lostVotes: meddler('requests', ['accept'], 0.7, lose),
  /** Much of a lease has passed by the time that its owner hears of it. */
  lateLeases: meddler('replies', ['beat'], 1, delay(200, 900)),

  /** Freezes lapse, and their spans change before the snapshot is complete. */
  lateThaws: meddler('requests', ['freeze', 'thaw'], 0.15, delay(100, 900)),

  /** A commit gets through only at some retry, after its intents were given up for abandoned. */
  lateCommits({ meddlers }, random) {
    const lossesLeft = new Map()
    meddlers.add(({ request: { type, txn, pending }, reply }) => {
      if (type === 'renew' && reply === undefined) return 2400
      if (type !== 'commit' || pending === '' || reply !== undefined) return undefined
      const left = lossesLeft.get(txn.id) ?? random.pick([0, 0, 1, 2])
      lossesLeft.set(txn.id, left - 1)
      return left > 0 ? 'drop' : undefined
    })
  },

  /** Keys change while they are copied, and some chunks come again after newer ones. */
  slowCopies(wire, random) {
    meddler('replies', ['chunk'], 1, delay(10, 300))(wire, random)
    wire.echoes.add(({ type }) => (type === 'chunk' ? random.between(150, 700) : undefined))
  },

  /** So much is written while one chunk is under way that a short log cannot keep it all. */
  stalledCopies: meddler('replies', ['chunk'], 0.3, delay(800, 1500)),

  /** Transfers are begun again, and a chunk of the last attempt comes when its number is due. */
  staleChunks(wire, random) {
    const earlier = new Map()
    const nameOf = (to, { low, version }, index) => `${to.id} ${low} ${version} ${index}`
    // The refusal of the second arrival overtakes the answer to the first, and ends the attempt.
    wire.echoes.add(({ type }) => (type === 'chunk' && random.chance(0.1) ? 1.6 : undefined))
    wire.meddlers.add(({ from, to, request, reply }) => {
      if (request.type !== 'chunk') return undefined
      if (reply === undefined) return void earlier.set(nameOf(to, request, request.index), request)
      const stale = earlier.get(nameOf(from, request, request.index + 1))
      if (reply.type !== 'done' || !(stale?.attempt < request.attempt)) return undefined
      wire.repeat({ from: to, to: from, request: stale })
      return 3
    })
  },

  /** A page lacks a key, as if the owner's disk had skipped it and said nothing. */
  skippedKeys({ meddlers }, random) {
    meddlers.add(({ from, to, request, reply }) => {
      const isAimedAt = request.carries === 'entries' && reply === undefined
      // A copy that trails is checked only when it is handed a span.
      if (!isAimedAt || isSlow(from.layout, to.id) || !random.chance(0.05)) return undefined
      const { keys, values } = unpackWrites(request)
      const at = keys.findIndex((key, i) => values[i] !== null && !to.disk.data.has(key))
      if (at < 0) return undefined
      request.keys = pack(keys.toSpliced(at, 1))
      request.values = pack(values.toSpliced(at, 1))
      to.hasMissedKeys = true
    })
  },

  /** A newcomer's request comes again when it may have been dropped, or have left. */
  lateJoins({ echoes }, random) {
    echoes.add(({ type }) => (type === 'join' ? random.between(1000, 8000) : undefined))
  },

  /** Requests arrive a second time, some long after their senders have gone on. */
  echoes({ echoes }, random) {
    const mostMs = random.pick([20, 600, 3000])
    echoes.add(() => (random.chance(0.3) ? mostMs * random() ** 2 : undefined))
  }
}

/** These are not drawn, but go with a workload, in half of its runs. */
export const OWN_HAZARDS = {
  /** Locks run out under their holders, which cannot renew them for a while. */
  lostRenewals({ meddlers }, random) {
    // One caller at a time, so that the others keep their places. The last answer that it gets is
    // late: counting from that, it would outlast its key.
    let struck = { lossesLeft: 0 }
    meddlers.add(({ from, request, reply }) => {
      if (request.updates === undefined) return undefined
      if (reply !== undefined) return request === struck.last ? random.between(150, 330) : undefined
      if (struck.caller === from && struck.lossesLeft-- > 0) return 'drop'
      const isOver = struck.lossesLeft <= 0 || random.chance(0.1)
      if (isOver) struck = { caller: from, last: request, lossesLeft: 6 }
      return undefined
    })
  },
  /** Now and then one key cannot be read, often in the middle of a command. */
  flakyReads({ machines, meddlers }, random) {
    const meddle = () => undefined
    meddlers.add(meddle)
    for (const { disk } of machines) {
      disk.isUnreadable = range =>
        meddlers.has(meddle) && range !== undefined && isSingleKey(range) && random.chance(0.1)
    }
  },
  /** Keys come to be due while they have intents, and reads go past those. */
  slowCommits({ meddlers }, random) {
    meddlers.add(({ request: { type, pending }, reply }) => {
      const isAimedAt = type === 'commit' && pending !== '' && reply === undefined
      return isAimedAt ? random.between(50, 500) : undefined
    })
  }
}
