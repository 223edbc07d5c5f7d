// A line over the last few minutes.
import { element } from './dom.js'

const SHORTEST_MS = 30_000

function shape(tag, attributes, ...children) {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

/** The smallest of 1, 2, 5, 10, 20… (or their fractions) that is at least `number`. */
function roundUp(number) {
  const power = 10 ** Math.floor(Math.log10(number))
  return [1, 2, 5, 10].find(step => step * power >= number) * power
}

/** Stretches of samples that have a value. */
function runs(history, field) {
  const all = [[]]
  for (const sample of history) {
    if (sample[field] === null) all.push([])
    else all.at(-1).push(sample)
  }
  return all.filter(run => run.length > 0)
}

/** Values above `ceiling` are drawn at the top, so that one spike does not flatten the rest. */
export function drawChart(
  section,
  history,
  { field, label, floor = 0, ceiling = Infinity, hasGoal }
) {
  const filled = hasGoal ? 'goal' : field
  const highest = Math.max(floor, ...history.flatMap(sample => [sample[field], sample[filled]]))
  const top = Math.min(ceiling, floor + roundUp(highest - floor || 1))
  const end = history.at(-1)?.at ?? 0
  const lengthMs = Math.max(SHORTEST_MS, end - (history[0]?.at ?? 0))
  const x = sample => (100 - ((end - sample.at) / lengthMs) * 100).toFixed(2)
  const y = value => (100 - ((Math.min(value, top) - floor) / (top - floor)) * 100).toFixed(2)
  const line = (run, of) => `M${run.map(sample => `${x(sample)},${y(sample[of])}`).join('L')}h0`
  const lines = runs(history, field).map(run => line(run, field))
  const areas = runs(history, filled).map(run => `${line(run, filled)}V100H${x(run[0])}Z`)
  const last = history.at(-1)?.[field] ?? null

  const plot = shape(
    'svg',
    {
      viewBox: '0 0 100 100',
      preserveAspectRatio: 'none',
      role: 'img',
      'aria-label': last === null ? 'No figure now' : `Now ${label(last)}`
    },
    shape('path', { class: 'grid', d: 'M0,0H100M0,50H100M0,100H100' }),
    shape('path', { class: hasGoal ? 'goal' : 'area', d: areas.join('') }),
    shape('path', { class: 'line', d: lines.join('') })
  )
  const ago =
    lengthMs < 120_000 ? `${Math.round(lengthMs / 1000)} s` : `${Math.round(lengthMs / 60_000)} min`
  section.lastElementChild.replaceChildren(
    element(
      'div',
      'scale',
      ...[label(top) + (highest > top ? '+' : ''), label((top + floor) / 2), label(floor)].map(
        text => element('span', '', text)
      )
    ),
    plot,
    element('div', 'times', element('span', '', `${ago} ago`), element('span', '', 'now'))
  )
}
