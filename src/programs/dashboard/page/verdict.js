// How the mesh is, in a word and in sentences.
import { count, counted } from './format.js'
import { gathered } from './reasons.js'

function aboutBalance({ settings, imbalance }, { isMet, isSlack }) {
  if (!isMet) return 'The loads are uneven, but no move is worth making.'
  if (!isSlack || (imbalance ?? Infinity) <= 1 + settings.epsilon) return 'Balanced and still.'
  return `Balanced and still: slack lets the loads differ by ${counted(settings.slack, 'key')}.`
}

function aboutCopies(holders, wanted) {
  const where = holders === 1 ? 'one peer only' : `${holders} peers`
  return `Each key is on ${where}${holders < wanted ? `, not ${count(wanted)}` : ''}.`
}

/** The holders of a range that are not down. */
export function holdersUp({ owner, copies }, peers) {
  const down = name => peers.some(peer => peer.name === name && peer.state === 'down')
  return [owner, ...copies].filter(name => !down(name)).length
}

export function verdictOn(status, band) {
  const { peers, ranges, settings, settled, moving, survives, advice } = status
  const holders = Math.min(...ranges.map(range => holdersUp(range, peers)))
  const wanted = Math.min(peers.length, settings.replicas)
  const downNames = peers.filter(peer => peer.state === 'down').map(peer => peer.name)
  const unnamed = downNames.filter(name => !status.reasons.some(it => it.startsWith(`${name} `)))
  const reasons = [
    ...(settled ? [aboutBalance(status, band), aboutCopies(holders, wanted)] : []),
    ...gathered(
      status.reasons,
      peers.map(peer => peer.name),
      downNames
    ),
    ...unnamed.map(name => `${name} is down`),
    `It survives the loss of ${survives}. ${advice ?? ''}`.trim()
  ]
  const say = (mood, verdict) => ({ mood, verdict, reasons })

  const down = downNames.length
  const slow = peers.filter(peer => peer.slow).length
  const absent = `${counted(down, 'peer')} down`
  // A dead peer stays listed for a day. It is an alarm only while copies are missing.
  if (down > 0 && holders < wanted) {
    return settled ? say('busy', `Settled, with ${absent}`) : say('bad', absent)
  }
  if (slow > 0) return say('busy', `${counted(slow, 'peer')} set aside`)
  if (settled) return say('good', down > 0 ? `Healed, with ${absent}` : 'Settled')
  if (moving.length > 0) return say('busy', 'Rebalancing')
  return say('busy', down > 0 ? absent : 'Not settled')
}
