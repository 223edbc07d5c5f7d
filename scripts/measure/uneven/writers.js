import { setTimeout as sleep } from 'node:timers/promises'

const WRITERS = 32

/** Callers that each `write` again and again. `stop` resolves to the number of errors. */
export function startWriters(write) {
  let [written, errors, isOver] = [0, 0, false]
  const writing = Array.from({ length: WRITERS }, async () => {
    while (!isOver)
      await write().then(
        () => written++,
        () => errors++
      )
  })
  return {
    async rateOver(ms) {
      const before = written
      await sleep(ms)
      return (1000 * (written - before)) / ms
    },
    async stop() {
      isOver = true
      await Promise.all(writing)
      return errors
    }
  }
}
