// One row of the benchmark, as an object for `--json` and as a line of the table.

const WIDTHS = [12, 19, 10, 19, 9, 10, 9]

/** `rounds` has each side's median round, by the side's name. etcd's may be missing. */
export function resultOf(name, { rival, limit }, rounds) {
  const { rangemesh } = rounds
  const rateOf = round => (round ? Math.round(round.rate) : null)
  const ratioTo = round => (round ? Number((rangemesh.rate / round.rate).toFixed(2)) : null)
  return {
    name,
    rangemesh: rateOf(rangemesh),
    [rival]: rateOf(rounds[rival]),
    ratio: ratioTo(rounds[rival]),
    ...(limit && { limit: rateOf(rounds[limit]), ratioToLimit: ratioTo(rounds[limit]) }),
    latencyMs: Object.fromEntries(
      Object.entries(rounds).map(([side, { p50 = null, p99 = null }]) => [side, { p50, p99 }])
    )
  }
}

function lineOf(name, cells) {
  const padded = cells.map((cell, i) => String(cell ?? '').padStart(WIDTHS[i]))
  return (name.padEnd(16) + padded.join('')).trimEnd()
}

export function headingOf({ rival, limit }) {
  const cells = ['rangemesh/s', 'p50 / p99 ms', `${rival}/s`, 'p50 / p99 ms', 'ratio']
  return lineOf('', limit ? [...cells, 'limit/s', '÷ limit'] : cells)
}

export function rowOf(result, { rival }) {
  const cellsOf = side => {
    const { p50, p99 } = result.latencyMs[side] ?? {}
    return [result[side], p50 && `${p50.toFixed(2)} / ${p99.toFixed(2)}`]
  }
  const { name, ratio, limit, ratioToLimit } = result
  return lineOf(name, [...cellsOf('rangemesh'), ...cellsOf(rival), ratio, limit, ratioToLimit])
}
