// Bars in groups, in two panels side by side.
const COLOURS = ['#d55e00', '#e69f00', '#0072b2']
const [PANEL_WIDTH, GROUPS_WIDTH, BAR_HEIGHT, BASE] = [440, 408, 190, 280]

const text = (x, y, words, more = '') => `<text x="${x}" y="${y}" ${more}>${words}</text>`
const rect = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`

/** Each bar is `{ panel, group, series, value }`. The first three are labels. */
export function barPlot(title, bars) {
  const [panels, groups, series] = ['panel', 'group', 'series'].map(field => {
    return [...new Set(bars.map(bar => bar[field]))]
  })
  const most = Math.max(...bars.map(({ value }) => value))
  const groupWidth = GROUPS_WIDTH / groups.length
  const barWidth = Math.floor((0.89 * groupWidth) / series.length)
  const leftOf = (panel, group) =>
    30 + panels.indexOf(panel) * PANEL_WIDTH + groups.indexOf(group) * groupWidth
  const drawn = bars.flatMap(bar => {
    const nth = series.indexOf(bar.series)
    const x = leftOf(bar.panel, bar.group) + nth * barWidth
    const height = Math.round((BAR_HEIGHT * bar.value) / most)
    return [
      rect(x + 1, BASE - height, barWidth - 2, height, COLOURS[nth]),
      text(x + barWidth / 2, BASE - height - 4, bar.value, 'font-size="11"')
    ]
  })
  const labels = panels.flatMap((panel, nth) => [
    text(nth * PANEL_WIDTH + 228, 58, panel),
    ...groups.map(group => {
      return text(leftOf(panel, group) + (barWidth * series.length) / 2, BASE + 18, group)
    })
  ])
  const legend = series.flatMap((name, nth) => [
    rect(310 + nth * 100, 316, 12, 12, COLOURS[nth]),
    text(328 + nth * 100, 327, name, 'text-anchor="start"')
  ])
  return [
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 896 344" font-family="sans-serif" font-size="13" text-anchor="middle">',
    rect(0, 0, 896, 344, 'white'),
    text(448, 26, title, 'font-size="16"'),
    ...drawn,
    ...labels,
    ...legend,
    '</svg>\n'
  ].join('\n')
}
