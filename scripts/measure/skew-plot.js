// Draws the results of skew.js: bars by skew and strategy, in two panels.
const COLOURS = { hash: '#d55e00', greedy: '#e69f00', balanced: '#0072b2' }
const PANELS = ['Owners read their own rows', 'The reading is evened out']
const [PANEL_WIDTH, BAR_WIDTH, BAR_HEIGHT, BASE] = [440, 30, 190, 280]

const text = (x, y, words, more = '') => `<text x="${x}" y="${y}" ${more}>${words}</text>`
const rect = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`

export function skewPlot(results) {
  const strategies = Object.keys(COLOURS)
  const skews = [...new Set(results.map(({ skew }) => skew))]
  const most = Math.max(...results.map(({ busiestMs }) => busiestMs))
  const leftOf = (panel, skew) => 30 + panel * PANEL_WIDTH + skews.indexOf(skew) * 102
  const bars = results.flatMap(({ skew, strategy, evensReading, busiestMs }) => {
    const x = leftOf(Number(evensReading), skew) + strategies.indexOf(strategy) * BAR_WIDTH
    const height = Math.round((BAR_HEIGHT * busiestMs) / most)
    return [
      rect(x + 1, BASE - height, BAR_WIDTH - 2, height, COLOURS[strategy]),
      text(x + BAR_WIDTH / 2, BASE - height - 4, busiestMs, 'font-size="11"')
    ]
  })
  const labels = PANELS.flatMap((title, panel) => [
    text(panel * PANEL_WIDTH + 228, 58, title),
    ...skews.map(skew => text(leftOf(panel, skew) + 45, BASE + 18, `skew ${skew}`))
  ])
  const legend = strategies.flatMap((name, at) => [
    rect(310 + at * 100, 316, 12, 12, COLOURS[name]),
    text(328 + at * 100, 327, name, 'text-anchor="start"')
  ])
  return [
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 896 344" font-family="sans-serif" font-size="13" text-anchor="middle">',
    rect(0, 0, 896, 344, 'white'),
    text(448, 26, 'Processor time of the busiest of eight workers, in ms', 'font-size="16"'),
    ...bars,
    ...labels,
    ...legend,
    '</svg>\n'
  ].join('\n')
}
