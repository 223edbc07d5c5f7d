// Facts and tables compute inside peers, and in applications that may be peers. A peer that does
// not get to its event loop answers nobody, and is soon taken for dead.
import { soon } from '../platform/system.js'

/** The unit of work is about that of parsing one character of JSON. This much takes some 10 ms. */
export const SLICE_WORK = 256 * 1024
/** What it takes to handle a row or a key at all, whatever its size. */
export const ITEM_WORK = 128

/** Resolves when `work` may be done. A table worker has one for each caller. */
export type Pace = (work: number) => Promise<void>

// One count for the process, since it has one event loop however many queries run.
let workSincePause = 0
let lastPause = Promise.resolve()

/**
 * Await this before `work`. Those who have to wait go on in order, one in each turn of the loop.
 */
export async function pace(work: number): Promise<void> {
  workSincePause += work
  if (workSincePause <= SLICE_WORK) return
  await (lastPause = lastPause.then(() => new Promise(resolve => soon(resolve))))
  workSincePause = work
}

/**
 * Counts anew until the function returned is called. A simulation must not depend on the work done
 * before it, nor leave others waiting for a turn that never comes.
 */
export function paceAfresh(): () => void {
  const before = { workSincePause, lastPause }
  workSincePause = 0
  lastPause = Promise.resolve()
  return () => void ({ workSincePause, lastPause } = before)
}

/** Await this before a step that fills a turn of the event loop by itself. */
export function ownTurn(): Promise<void> {
  return pace(SLICE_WORK + 1)
}

/** Hands out `items` in runs, each of which can be worked on without a pause. */
export async function* inSlices<T>(
  items: Iterable<T>,
  workOf: (item: T) => number,
  before: Pace = pace
): AsyncGenerator<T[]> {
  let slice: T[] = []
  let work = 0
  for (const item of items) {
    slice.push(item)
    work += ITEM_WORK + workOf(item)
    if (work < SLICE_WORK) continue
    await before(work)
    yield slice
    slice = []
    work = 0
  }
  if (slice.length === 0) return
  await before(work)
  yield slice
}
