// The disks of a simulated mesh as a power cut leaves them, and today's peers on those disks.
import assert from 'node:assert/strict'
import { Disk } from '../simulation/disk.js'

/** It works on the simulation of any release, and leaves the mesh running. */
export function dump(mesh) {
  const machines = mesh.machines.filter(machine => !machine.hasLeft)
  const disks = machines.map(({ name, disk }) => {
    const { data, records } = disk.copy()
    return { name, data: [...data], records: [...records] }
  })
  return { now: mesh.world.now, disks }
}

const isOld = ([name, text]) =>
  name.startsWith('journal/') || (name.startsWith('piece/') && text.includes('"journalFrom"'))

/** Starts the peer again and again, and kills it each time that one more write has been synced. */
async function migrateWithKills(mesh, machine) {
  const kill = (writer, name) => {
    if (writer === machine && /^(piece|journal|log)\//.test(name)) mesh.crash(machine)
  }
  mesh.on('synced', kill)
  for (let left = machine.disk.records.size; [...machine.disk.records].some(isOld); left--) {
    assert.ok(left > 0, 'The migration never ends')
    await mesh.start(machine)
    assert.ok(!machine.process.alive, `${machine.name} keeps records of an old format`)
  }
  mesh.off('synced', kill)
}

/** Resolves once every peer runs. */
export async function reopen(mesh, { now, disks }, { withKills }) {
  await mesh.world.sleep(now)
  for (const { name, data, records } of disks) {
    const contents = { data: new Map(data), records: new Map(records) }
    mesh.machines.push({ name, disk: Object.assign(new Disk(mesh.world), contents) })
  }
  if (withKills) for (const machine of mesh.machines) await migrateWithKills(mesh, machine)
  // One that had yet to join would found a mesh of its own, if it were the first.
  for (const areMembers of [true, false]) {
    const some = mesh.machines.filter(({ disk }) => disk.records.has('layout') === areMembers)
    await Promise.all(some.map(machine => machine.process?.alive || mesh.start(machine)))
  }
  for (const { name, disk } of mesh.running)
    assert.deepEqual([...disk.records].filter(isOld), [], `${name} keeps records of an old format`)
}
