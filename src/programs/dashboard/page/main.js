import { drawChart } from './chart.js'
import { byId, element, fetchJson, setChildren, setText, tint } from './dom.js'
import { brief, count, counted, duration, ratio, size } from './format.js'
import { followInvites } from './invites.js'
import { refreshKeys, startBrowser } from './keys.js'
import { drawLoads } from './loads.js'
import { drawMoves } from './moves.js'
import { drawStrip } from './strip.js'
import { holdersUp, verdictOn } from './verdict.js'

const POLL_MS = 500
/** A tab in the background still shows the verdict, in its title. */
const HIDDEN_POLL_MS = 5000
/** The server gives the mesh 3 s. */
const TIMEOUT_MS = 6000

function drawVerdict({ mood, verdict, reasons }) {
  document.body.dataset.mood = mood
  document.title = `${verdict} · rangemesh`
  setText(byId('verdict'), verdict)
  setChildren(
    byId('reasons'),
    reasons.map(reason => element('li', '', reason))
  )
}

function drawFigures({ peers, ranges, imbalance, settings, moved }, band, latest) {
  const total = measure => peers.reduce((sum, peer) => sum + peer[measure], 0)
  const shown = (value, label) => (value === null || value === undefined ? '–' : label(value))
  const down = peers.filter(peer => peer.state === 'down').length
  const keys = ranges.every(range => holdersUp(range, peers) > 0)
    ? [count(total('keys')), size(total('bytes'))]
    : ['–', 'some are out of reach']
  const goal = band.isSlack
    ? `slack allows ${counted(settings.slack, 'key')}`
    : `goal ${ratio(1 + settings.epsilon)}`
  setChildren(
    byId('figures'),
    [
      ['Peers', count(peers.length), down === 0 ? 'none down' : `${down} down`],
      ['Keys', ...keys],
      ['Imbalance', shown(imbalance, ratio), goal],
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
}

function draw({ report, band, history }) {
  const { status } = report
  const { replicas, policy, epsilon } = status.settings
  // Colours are handed out as names are first seen; by name, they are the same after a reload.
  for (const name of status.peers.map(peer => peer.name).sort()) tint(element('i'), name)
  setText(
    byId('settings'),
    `${counted(replicas, 'replica')} · ε ${epsilon} · ${policy} · epoch ${count(status.epoch)}`
  )
  drawFigures(status, band, history.at(-1))
  drawStrip(status)
  drawLoads(status, band)
  drawMoves(report)
  drawChart(byId('imbalance'), history, {
    field: 'imbalance',
    label: ratio,
    floor: 1,
    ceiling: 1 + 8 * epsilon,
    hasGoal: true
  })
  drawChart(byId('requests'), history, { field: 'requestsPerSecond', label: brief })
  drawChart(byId('latency'), history, { field: 'latencyMs', label: duration })
}

async function refresh() {
  const reading = await fetchJson('api/state', TIMEOUT_MS).catch(error => ({
    failure: error.message
  }))
  const { report, band, failure } = reading
  if (report !== undefined) draw(reading)
  if (failure === undefined) {
    drawVerdict(verdictOn(report.status, band))
  } else {
    const reasons = [failure, 'What is shown below may be out of date.']
    drawVerdict({ mood: 'lost', verdict: 'No answer', reasons })
  }
  if (!document.hidden) refreshKeys(failure === undefined ? report : undefined)
}

function pause() {
  return new Promise(resolve => {
    setTimeout(resolve, document.hidden ? HIDDEN_POLL_MS : POLL_MS)
    document.onvisibilitychange = resolve
  })
}

startBrowser()
followInvites()
for (;;) {
  await refresh().catch(reportError)
  await pause()
}
