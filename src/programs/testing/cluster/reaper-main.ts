// The program behind reaper.ts. It reads a pid as each child starts, and its negative as that ends.
// Its input ends when the cluster stops or the test's process dies.
import { rmSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { signalGroup } from './signal-group.js'

const alive = new Set<number>()
for await (const line of createInterface(process.stdin)) {
  const pid = Number(line)
  if (pid > 0) alive.add(pid)
  else alive.delete(-pid)
}
for (const pid of alive) signalGroup(pid, 'SIGKILL')
for (const dir of process.argv.slice(2))
  rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
