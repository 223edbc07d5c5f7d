import { createHash } from 'node:crypto'

const NOISE = Array.from({ length: 1000 }, (_, i) =>
  createHash('sha512').update(String(i)).digest('base64url')
).join('')

/** Keys in no order, each `i` giving another. */
export function keyOf(i) {
  return (Math.imul(i, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')
}

/** 100 bytes that compress little. */
export function valueOf(i) {
  const at = (i * 7919) % (NOISE.length - 100)
  return NOISE.slice(at, at + 100)
}

export function quantile(values, q) {
  return values.toSorted((a, b) => a - b)[
    Math.min(values.length - 1, Math.floor(values.length * q))
  ]
}

/**
 * Keeps `inFlight` calls of `operation` going, for `until` milliseconds or until that function says
 * so.
 */
export async function sustain(inFlight, until, operation) {
  const start = performance.now()
  const latencies = []
  const isOver = typeof until === 'number' ? now => now - start >= until : until
  await Promise.all(
    Array.from({ length: inFlight }, async () => {
      for (let before = performance.now(), after; !isOver(before); before = after) {
        await operation()
        latencies.push((after = performance.now()) - before)
      }
    })
  )
  return {
    rate: (latencies.length / (performance.now() - start)) * 1000,
    p50: quantile(latencies, 0.5),
    p99: quantile(latencies, 0.99)
  }
}

export async function timed(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}
