import { drawChart } from './chart.js'
import { byId, element, fetchJson, setChildren, setText, tint } from './dom.js'
import { brief, count, counted, duration, ratio, size } from './format.js'
import { noticeKeys, startBrowser } from './keys.js'
import { drawLoads } from './loads.js'
import { drawMoves } from './moves.js'
import { gathered } from './reasons.js'
import { drawStrip } from './strip.js'

const POLL_MS = 500

function drawVerdict(mood, verdict, reasons) {
  document.body.dataset.mood = mood
  document.title = `${verdict} · rangemesh`
  setText(byId('verdict'), verdict)
  setChildren(
    byId('reasons'),
    reasons.map(reason => element('li', '', reason))
  )
}

function drawFigures({ peers, imbalance, settings, moved }, latest) {
  const total = measure => peers.reduce((sum, peer) => sum + peer[measure], 0)
  const shown = (value, label) => (value === null || value === undefined ? '–' : label(value))
  const down = peers.filter(peer => peer.state === 'down').length
  setChildren(
    byId('figures'),
    [
      ['Peers', count(peers.length), down === 0 ? 'none down' : `${down} down`],
      ['Keys', count(total('keys')), size(total('bytes'))],
      ['Imbalance', shown(imbalance, ratio), `goal ${ratio(1 + settings.epsilon)}`],
      ['Moved', brief(moved.keys), 'keys, in all'],
      ['Requests', shown(latest?.requestsPerSecond, count), 'each second'],
      ['Latency', shown(latest?.latencyMs, duration), 'mean']
    ].map(([name, figure, detail]) =>
      element(
        'div',
        'card',
        element('dt', '', name),
        element('dd', 'figure', figure),
        element('dd', 'quiet', detail)
      )
    )
  )
  noticeKeys(total('keys'))
}

function draw({ report, history }) {
  const { status } = report
  const { replicas, policy, epsilon } = status.settings
  // Colours are handed out as names are first seen; by name, they are the same after a reload.
  for (const name of status.peers.map(peer => peer.name).sort()) tint(element('i'), name)
  setText(
    byId('settings'),
    `${counted(replicas, 'replica')} · ε ${epsilon} · ${policy} · epoch ${count(status.epoch)}`
  )
  drawFigures(status, history.at(-1))
  drawStrip(status)
  drawLoads(status)
  drawMoves(report)
  drawChart(byId('imbalance'), history, {
    field: 'imbalance',
    label: ratio,
    floor: 1,
    ceiling: 1 + 8 * epsilon,
    goal: 1 + epsilon
  })
  drawChart(byId('requests'), history, { field: 'requestsPerSecond', label: brief })
  drawChart(byId('latency'), history, { field: 'latencyMs', label: duration })
}

function drawHealth({ peers, settings, settled, reasons: all, moving }) {
  const reasons = gathered(
    all,
    peers.map(peer => peer.name)
  )
  const allWell =
    Math.min(peers.length, settings.replicas) > 1
      ? 'Balanced, fully copied and still.'
      : 'Balanced and still. Each key is on one peer only.'
  const down = peers.filter(peer => peer.state === 'down').length
  const slow = peers.filter(peer => peer.slow).length
  if (down > 0) drawVerdict('bad', `${counted(down, 'peer')} down`, reasons)
  else if (slow > 0) drawVerdict('busy', `${counted(slow, 'peer')} set aside`, reasons)
  else if (settled) drawVerdict('good', 'Settled', reasons.length > 0 ? reasons : [allWell])
  else drawVerdict('busy', moving.length > 0 ? 'Rebalancing' : 'Not settled', reasons)
}

async function poll() {
  try {
    if (document.hidden) return
    const reading = await fetchJson('api/state').catch(error => ({ failure: error.message }))
    if (reading.report !== undefined) draw(reading)
    if (reading.failure === undefined) {
      drawHealth(reading.report.status)
    } else {
      drawVerdict('lost', 'No answer', [reading.failure, 'What is shown below may be out of date.'])
    }
  } finally {
    setTimeout(poll, POLL_MS)
  }
}

startBrowser()
poll()
