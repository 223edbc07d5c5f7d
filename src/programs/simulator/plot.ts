// Draws a simulation as SVG. Only numbers and the names of workloads and policies go into it.
// It is our own because `simulate --plot` is for users, so a library would be in every install:
// Observable Plot, with the DOM that it needs in Node, is 11 MB in over 50 packages.
import { clamp } from '../../model/balance/loads.js'
import type { Slice, Timeline } from './timeline.js'

const WIDTH = 920
const HEIGHT = 770
const LEFT = 70
const SPAN = 820
const INK = '#1f2933'
const BLUE = '#2166ac'
const MARKER_COLOUR = '#d9480f'
const SHADES = [
  '#f4f8fc',
  '#e0ebf6',
  '#c8dcef',
  '#a9c9e5',
  '#86b2d9',
  '#6399cb',
  '#447fba',
  '#2b66a5'
]

/** A strip of the picture, and the values at its lower and upper edge. */
interface Panel {
  top: number
  height: number
  low: number
  high: number
}

export function plot({ simulator, slices }: Timeline): string {
  const { workload, peers, policy, epsilon, churn = 0 } = simulator.scenario
  const { operations, movedPerOperation, shifts, reorders, worstImbalance } = simulator.outcome()
  const title = `${workload} on ${label(peers)} ${peers === 1 ? 'peer' : 'peers'}, ${policy}, ε = ${epsilon}`
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="system-ui, sans-serif" font-size="12" fill="${INK}" role="img">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 28, title, 'font-size="18" font-weight="600"'),
    text(
      LEFT,
      48,
      `Keys moved for each operation: ${movedPerOperation.toFixed(2)} · SHIFTs: ${label(shifts)} · REORDERs: ${label(reorders)} · Worst imbalance: ${worstImbalance.toFixed(3)}`
    ),
    ...(churn > 0
      ? [
          text(
            LEFT + SPAN,
            28,
            `× a peer goes, and another joins: ${label(churn)} in all`,
            'text-anchor="end"'
          )
        ]
      : []),
    ...loadsPanel(slices),
    ...peersPanel(slices, peers, epsilon),
    ...imbalancePanel(slices, epsilon),
    ...ticks(0, operations).map(tick =>
      text(LEFT + (SPAN * tick) / operations, HEIGHT - 32, label(tick), 'text-anchor="middle"')
    ),
    text(LEFT + SPAN / 2, HEIGHT - 12, 'operations', 'text-anchor="middle"'),
    '</svg>\n'
  ].join('\n')
}

function loadsPanel(slices: Slice[]): string[] {
  const panel = {
    top: 90,
    height: 130,
    low: 0,
    high: 1.05 * Math.max(...slices.map(slice => slice.largest))
  }
  return [
    ...frame(panel, 'Keys on a peer, from the lightest to the heaviest'),
    band(
      panel,
      slices.map(slice => [slice.smallest, slice.largest])
    )
  ]
}

function imbalancePanel(slices: Slice[], epsilon: number): string[] {
  const worst = Math.max(1 + epsilon, ...slices.map(slice => slice.imbalance[1]))
  const panel = { top: 610, height: 110, low: 1, high: 1 + 1.2 * (worst - 1) }
  const bound = yOf(panel, 1 + epsilon)
  return [
    ...frame(panel, 'Imbalance: heaviest ÷ lightest'),
    band(
      panel,
      slices.map(slice => slice.imbalance)
    ),
    `<path d="M${LEFT} ${short(bound)}h${SPAN}" stroke="${INK}" stroke-dasharray="5 4"/>`,
    text(LEFT + SPAN, bound - 5, `bound ${label(1 + epsilon)}`, 'text-anchor="end"')
  ]
}

function peersPanel(slices: Slice[], peers: number, epsilon: number): string[] {
  const [top, height] = [265, 300]
  const [cellWidth, cellHeight] = [SPAN / slices.length, height / slices[0].rows.length]
  const cells = SHADES.map(() => '')
  const markers: string[] = []
  slices.forEach(({ rows, smallest, reorders, departures }, nth) => {
    const x = LEFT + nth * cellWidth
    const shades = rows.map(load =>
      clamp(Math.floor(((load / smallest - 1) / epsilon) * SHADES.length), 0, SHADES.length - 1)
    )
    for (let row = 0, end = 1; row < rows.length; row = end++) {
      while (shades[end] === shades[row]) end++
      cells[shades[row]] +=
        `M${short(x)} ${short(top + row * cellHeight)}h${short(cellWidth)}V${short(top + end * cellHeight)}H${short(x)}z`
    }
    for (const row of departures) {
      const y = top + (row + 0.5) * cellHeight + 5
      markers.push(
        text(x + cellWidth / 2, y, '×', 'text-anchor="middle" font-size="16" font-weight="700"')
      )
    }
    for (const rows of reorders.values()) {
      markers.push(
        ...rows.map((row, end) =>
          marker(x + cellWidth / 2, top + (row + 0.5) * cellHeight, end === 1)
        )
      )
    }
  })
  return [
    text(LEFT, top - 10, 'Peers in key order', 'font-weight="600"'),
    ...cells.map(
      (path, shade) => `<path d="${path}" fill="${SHADES[shade]}" shape-rendering="crispEdges"/>`
    ),
    `<rect x="${LEFT}" y="${top}" width="${SPAN}" height="${height}" fill="none" stroke="#cbd2d9"/>`,
    ...new Set(markers),
    text(LEFT - 8, top + 10, '1', 'text-anchor="end"'),
    text(LEFT - 8, top + height, label(peers), 'text-anchor="end"'),
    ...legend(top - 10, epsilon)
  ]
}

function legend(y: number, epsilon: number): string[] {
  return [
    text(330, y, 'lightest', 'text-anchor="end"'),
    ...SHADES.map(
      (shade, nth) =>
        `<rect x="${336 + 12 * nth}" y="${y - 10}" width="12" height="11" fill="${shade}"/>`
    ),
    text(438, y, `${label(1 + epsilon)} × lightest`),
    marker(600, y - 4, false),
    text(609, y, 'a REORDER takes a peer'),
    marker(782, y - 4, true),
    text(791, y, 'and puts it back')
  ]
}

function marker(x: number, y: number, filled: boolean): string {
  return `<circle cx="${short(x)}" cy="${short(y)}" r="2.6" fill="${filled ? MARKER_COLOUR : '#fff'}" stroke="${MARKER_COLOUR}" stroke-width="1.3"/>`
}

function frame(panel: Panel, heading: string): string[] {
  return [
    text(LEFT, panel.top - 10, heading, 'font-weight="600"'),
    ...ticks(panel.low, panel.high).flatMap(tick => [
      `<path d="M${LEFT} ${short(yOf(panel, tick))}h${SPAN}" stroke="#e4e7eb"/>`,
      text(LEFT - 8, yOf(panel, tick) + 4, label(tick), 'text-anchor="end"')
    ])
  ]
}

function band(panel: Panel, ranges: Array<[low: number, high: number]>): string {
  const edge = (side: number): string[] =>
    ranges.map(
      (range, nth) =>
        `${short(LEFT + (SPAN * (nth + 1)) / ranges.length)},${short(yOf(panel, range[side]))}`
    )
  return `<polygon points="${[...edge(1), ...edge(0).reverse()].join(' ')}" fill="${SHADES[2]}" stroke="${BLUE}" stroke-linejoin="round"/>`
}

/** Up to six round values. */
function ticks(low: number, high: number): number[] {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5))
  const step = power * ([1, 2, 5].find(factor => (high - low) / (power * factor) < 6) ?? 10)
  const first = Math.ceil(low / step - 1e-9)
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, nth) => (first + nth) * step
  )
}

function yOf({ top, height, low, high }: Panel, value: number): number {
  return top + (height * (high - value)) / (high - low)
}

function text(x: number, y: number, words: string, attributes = ''): string {
  return `<text x="${short(x)}" y="${short(y)}" ${attributes}>${words}</text>`
}

function short(coordinate: number): number {
  return Math.round(coordinate * 10) / 10
}

function label(value: number): string {
  return value.toLocaleString('en-US')
}
