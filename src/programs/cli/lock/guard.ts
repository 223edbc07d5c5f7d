// A process that ends the job when `rangemesh lock` cannot: because that has been killed, or is
// stopped for so long that its lock could pass on. It is in a session of its own, which no signal
// from the terminal or to a process group reaches.
import { setTimeout as sleep } from 'node:timers/promises'
import { Job, POLL_MS } from './job.js'

/** Until the next of these, the job may run for `leftMs` from the wall-clock time `sentAt`. */
export interface Permit {
  pid: number | undefined
  sentAt: number
  leftMs: number
}

// Whoever kills every `node` or `rangemesh` by name must miss this one.
process.title = 'lock-guard'

const job = new Job(process.argv[2])
let deadline = { now: Infinity, wall: Infinity }
const isOverdue = (): boolean => performance.now() >= deadline.now || Date.now() >= deadline.wall

process.on('message', ({ pid, sentAt, leftMs }: Permit) => {
  job.pid = pid
  deadline = { now: performance.now() + leftMs, wall: sentAt + leftMs }
})
process.send?.('ready')

while (process.connected && !isOverdue()) await sleep(POLL_MS)
await job.end(isOverdue)
process.exit()
