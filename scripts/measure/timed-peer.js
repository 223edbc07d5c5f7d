// A peer in a process of its own, which tells its parent how long its event loop was held.
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { createPeer } from 'rangemesh'

const [dir, join] = process.argv.slice(2)
const peer = await createPeer({ dir, join })
const delays = monitorEventLoopDelay({ resolution: 2 })
delays.enable()
process.on('message', () => {
  process.send(delays.max / 1e6)
  delays.reset()
})
process.on('disconnect', () => process.exit())
process.send(peer.invite)
