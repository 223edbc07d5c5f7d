import type { Clock, Random } from '../core/runtime/clock.js'
import { type Timer, soon, unref } from '../platform/system.js'

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1

interface StoppableClock extends Clock {
  /**
   * Lets the process exit. What still waits on a timer goes on only while something else keeps it
   * alive.
   */
  release: () => void
}

export function createClock(): StoppableClock {
  const timers = new Set<Timer>()
  let released = false
  return {
    now: () => performance.now(),
    wall: () => Date.now(),
    after(ms, run) {
      let timer: Timer
      const start = (leftMs: number): void => {
        const onTime = (): void => {
          timers.delete(timer)
          if (leftMs > MAX_TIMER_MS) start(leftMs - MAX_TIMER_MS)
          else run()
        }
        timer = setTimeout(onTime, Math.min(leftMs, MAX_TIMER_MS))
        if (released) unref(timer)
        else timers.add(timer)
      }
      start(ms)
      return () => {
        timers.delete(timer)
        clearTimeout(timer)
      }
    },
    soon,
    release() {
      released = true
      for (const timer of timers) unref(timer)
    }
  }
}

const pool = new Uint32Array(1024)
let used = pool.length

export const random: Random = () => {
  if (used === pool.length) {
    crypto.getRandomValues(pool)
    used = 0
  }
  return (pool[used++] * 2 ** 21 + (pool[used++] >>> 11)) / 2 ** 53
}
