// A peer in a process of its own, which tells its parent how long its event loop stalled. That is
// counted in processor time, so that waiting for a core does not pass for work.
import { readFileSync } from 'node:fs'
import { createPeer } from 'rangemesh'

const [dir, join] = process.argv.slice(2)
const peer = await createPeer({ dir, join })
const threadMs = () => parseInt(readFileSync('/proc/thread-self/schedstat', 'utf8')) / 1e6
let lastMs = threadMs()
let longestMs = 0
setInterval(() => {
  const nowMs = threadMs()
  longestMs = Math.max(longestMs, nowMs - lastMs)
  lastMs = nowMs
}, 2)
process.on('message', () => {
  process.send(longestMs)
  longestMs = 0
})
process.on('disconnect', () => process.exit())
process.send(peer.invite)
