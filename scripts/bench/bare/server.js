// One of the three processes: the owner of a third of the keys, and a copy of the rest.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { tuneOwnProcess } from '../../../dist/node/own-process.js'
import { openDisk } from './disk.js'
import { startNode } from './link.js'
import { ownerHandlers } from './owner.js'

const LOOK_MS = 30

/** Waits until LevelDB has stopped compacting, which would slow the store whose turn is next. */
async function rest() {
  for (let share = 1; share > 0.2;) {
    const before = process.cpuUsage()
    await sleep(LOOK_MS)
    const { user, system } = process.cpuUsage(before)
    share = (user + system) / 1000 / LOOK_MS
  }
}

process.once('disconnect', () => process.exit())
tuneOwnProcess()
const [self, dir] = process.argv.slice(2)
const disk = await openDisk(dir)
const node = await startNode()
const copies = []
process.send(await node.listen({ ...ownerHandlers(self, disk, copies), copy: disk.write, rest }))
const [others] = await once(process, 'message')
copies.push(...(await Promise.all(others.map(node.dial))))
process.send('ready')
