/**
 * Lets calls share one `run`, which takes their items and may resolve to a result for each. A run
 * starts at the end of a turn: once the last has ended, or sooner if `enough` items wait.
 */
export function batched(run, enough = Infinity) {
  let waiting = []
  let running = 0
  let isDue = false
  async function start() {
    const calls = waiting
    waiting = []
    isDue = false
    running++
    try {
      const results = await run(calls.map(call => call.item))
      calls.forEach((call, i) => call.resolve(results?.[i]))
    } catch (error) {
      for (const call of calls) call.reject(error)
    }
    running--
    startSoon()
  }
  function startSoon() {
    if (isDue || waiting.length < (running > 0 ? enough : 1)) return
    isDue = true
    setImmediate(start)
  }
  return item =>
    new Promise((resolve, reject) => {
      waiting.push({ item, resolve, reject })
      startSoon()
    })
}
