import type { Population } from './population.js'

/**
 * The position at which the next operation falls, and whether it inserts a key (1) or deletes one
 * (-1).
 */
export type Operation = readonly [at: number, change: 1 | -1]

interface Workload {
  operationsPerPeer: number
  start: (population: Population, random: () => number) => () => Operation
}

const TENANTS = 100
/** Shares no factor with TENANTS, so it scatters the popular tenants over the key order. */
const SCATTER = 37

function tenants(population: Population, random: () => number): () => Operation {
  const ends = Array.from({ length: TENANTS }, (_, tenant) =>
    Math.floor((population.total * (tenant + 1)) / TENANTS)
  )
  let popularity = 0
  const odds = ends.map((_, tenant) => (popularity += 1 / (((tenant * SCATTER) % TENANTS) + 1)))
  return () => {
    const draw = random() * popularity
    const tenant = odds.findIndex(upTo => draw <= upTo)
    const at = population.ownerOf(ends[tenant] - 1)
    for (let later = tenant; later < TENANTS; later++) ends[later]++
    return [at, 1]
  }
}

function queue({ loads }: Population): () => Operation {
  let turn = 0
  return () => (turn++ % 2 === 0 ? [loads.length - 1, 1] : [0, -1])
}

export const WORKLOADS = {
  append: {
    operationsPerPeer: 4000,
    start:
      ({ loads }) =>
      () => [loads.length - 1, 1]
  },
  queue: { operationsPerPeer: 4000, start: queue },
  // A key drawn like all those before it is equally likely to fall next to any of them.
  uniform: {
    operationsPerPeer: 4000,
    start: (population, random) => () => [
      population.ownerOf(Math.floor(random() * population.total)),
      1
    ]
  },
  tenants: { operationsPerPeer: 4000, start: tenants },
  adversary: { operationsPerPeer: 4000, start: population => () => [population.heavy, 1] },
  shrink: { operationsPerPeer: 900, start: () => () => [0, -1] }
} satisfies Record<string, Workload>

export type WorkloadName = keyof typeof WORKLOADS
