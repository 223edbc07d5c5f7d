import { type Assignment, zeros } from './assignment.js'
import { greedyBalance } from './greedy-balance.js'
import { across, type Axis, both, type Both, degreesOf, type Pairs } from './pairs.js'
import { vectorBalance } from './vector-balance.js'

/**
 * 2-Balance (Koutris and Vadivelu, section 6): a place along each side of the rectangle for every
 * value.
 */
export function twoBalance(pairs: Pairs, shape: Both<number>): Both<Assignment> {
  const long: Axis = shape[0] >= shape[1] ? 0 : 1
  const short = across(long)
  const degrees = degreesOf(pairs, long)
  const isHeavy = (value: number): boolean => degrees[value] >= shape[short]

  const heavyPlaces = greedyBalance(
    degrees.map((degree, value) => (isHeavy(value) ? degree : 0)),
    shape[long]
  )

  // The light values are balanced against a trial placing of the other axis, which is then thrown
  // away.
  const light = { ...pairs, counts: pairs.counts.filter(({ at }) => !isHeavy(at[long])) }
  const lightPlaces = placeAgainst(
    light,
    shape,
    long,
    greedyBalance(degreesOf(light, short), shape[short])
  )

  const longPlaces = degrees.map((_, value) =>
    isHeavy(value) ? heavyPlaces[value] : lightPlaces[value]
  )
  const shortPlaces = placeAgainst(pairs, shape, short, longPlaces)
  return both(axis => (axis === long ? longPlaces : shortPlaces))
}

/**
 * Places the values of `axis`, given those of the other: each is a job, with a component for each
 * place across.
 */
export function placeAgainst(
  pairs: Pairs,
  shape: Both<number>,
  axis: Axis,
  placesAcross: Assignment
): Assignment {
  const other = across(axis)
  const jobs = Array.from({ length: pairs.values[axis] }, () => zeros(shape[other]))
  for (const { at, rows } of pairs.counts) jobs[at[axis]][placesAcross[at[other]]] += rows
  return vectorBalance(jobs, shape[axis])
}
