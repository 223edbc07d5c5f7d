import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, timed } from '../../bench/timing.js'
import { anyOf } from '../mesh.js'

/** The mesh, the keys that it starts with, and what each peer's link does to all that it sends. */
export const THIN = { peers: 4, keys: 1000, link: { linkMs: 20, bytesPerSecond: 250_000 } }
/** The lines of a log that tell of a peer going or coming. */
export const NEWS = /Took over|is down|set aside|keeps pace/
const LOADED_KEYS = 7000

/** `db` loads 7 MB and writes a value of 1 MiB, while `reader` gets a key ten times a second. */
export async function loadOverThinLinks(db, reader) {
  await reader.count()
  const getMs = []
  let isOver = false
  const reading = (async () => {
    for (; !isOver; await sleep(100))
      getMs.push(await timed(() => reader.get(keyOf(anyOf(THIN.keys)))))
  })()
  const entries = Array.from({ length: LOADED_KEYS }, (_, i) => {
    return { key: keyOf(THIN.keys + i), value: randomBytes(750).toString('base64') }
  })
  const loadMs = await timed(() => db.load(entries))
  const settleMs = await timed(() => db.settled())
  const putMs = await timed(() => db.put('large', 'x'.repeat(2 ** 20)))
  isOver = true
  await reading
  // Each value leaves its owner twice.
  const leastMs = (1000 * (2 * LOADED_KEYS * 1000)) / (THIN.peers * THIN.link.bytesPerSecond)
  return {
    's for 7 MB': loadMs / 1000,
    '% of what the links allow': (100 * leastMs) / loadMs,
    's until settled': settleMs / 1000,
    's for a value of 1 MiB': putMs / 1000,
    'longest get, s': Math.max(...getMs) / 1000
  }
}
