// Peers with little room. None may pass its capacity, and the mesh must settle if its data fits.
import assert from 'node:assert/strict'
import { CHUNK_BYTES } from '../../dist/limits.js'
import { Copies } from '../../dist/model/balance/copies.js'
import { clamp } from '../../dist/model/balance/loads.js'
import { contains } from '../../dist/model/keys/range.js'
import { fewestHolders } from '../../dist/model/layout/placement.js'
import { attempt, loadSome } from '../workloads/history.js'

/** A batch this small a share of a holder's room is sent without a reservation. */
const UNRESERVED = 1 / 128
const WATCH_MS = 50
const SETTLE_MS = 180_000

const sum = numbers => numbers.reduce((total, number) => total + number, 0)
const bytesAt = (disk, key) => key.length - 1 + disk.data.get(key).length

function recordsOn(disk, prefix) {
  const found = [...disk.records].filter(([name]) => name.startsWith(prefix))
  return found.map(([, text]) => JSON.parse(text.slice(1)))
}

/** The bytes of the keys and values on a disk, but for those that are being deleted. */
export function bytesOn(disk) {
  const doomed = recordsOn(disk, 'sweep/')
  const kept = disk.keys.filter(key => !doomed.some(range => contains(range, key)))
  return sum(kept.map(key => bytesAt(disk, key)))
}

/**
 * Fails the run if a peer passes its capacity by more than one unreserved batch for each span that
 * it has. It looks at the disks, not at what the peers believe. Returns what ends the watch.
 */
export function watchCapacities(mesh) {
  const mostSpans = new Map()
  let isOver = false
  mesh.world.spawn(
    (async () => {
      for (; !isOver; await mesh.world.sleep(WATCH_MS)) {
        for (const { name, disk, capacity = Infinity } of mesh.machines) {
          const bytes = bytesOn(disk)
          mostSpans.set(name, Math.max(mostSpans.get(name) ?? 0, recordsOn(disk, 'piece/').length))
          const margin = capacity * mostSpans.get(name) * UNRESERVED
          if (bytes > capacity + margin)
            assert.fail(`${name} stores ${bytes} of ${+capacity} bytes`)
        }
      }
    })()
  )
  return () => {
    isOver = true
  }
}

/**
 * The most data that peers of these capacities can hold in this order, however the ranges are cut.
 * If each range has at least `k` of its holders in some set of peers, that set has to store all the
 * data `k` times. The tightest set gives the answer, by the duality of linear programs.
 */
export function mostData(capacities, settings, peers = capacities.map(() => ({}))) {
  const count = capacities.length
  const { held } = new Copies(peers, settings)
  let most = Infinity
  for (let set = 1; set < 2 ** count; set++) {
    const has = at => (set >> at) & 1
    const holdersIn = home => held.filter((homes, at) => has(at) && homes.includes(home)).length
    const times = Math.min(...capacities.map((_, home) => holdersIn(home)))
    if (times > 0) most = Math.min(most, sum(capacities.filter((_, at) => has(at))) / times)
  }
  return most
}

/** Whether the data fits with room on each peer for three more entries, since none can be cut. */
function fits(mesh) {
  const { spans, members, settings } = mesh.layout
  const sizes = spans.flatMap(span => {
    const { disk } = mesh.machineOf(span.owner)
    return disk.keys.filter(key => contains(span, key)).map(key => bytesAt(disk, key))
  })
  const staying = members.filter(member => member.stage !== 'leaving')
  const spare = 3 * Math.max(0, ...sizes)
  const capacities = staying.map(({ id }) => Math.max(0, mesh.machineOf(id).capacity - spare))
  return sum(sizes) <= mostData(capacities, settings, staying)
}

/** Resolves to true once the mesh has settled, or to false if it rightly says that it cannot. */
export async function settlesIfItFits(mesh, db) {
  let status
  let stillSince = mesh.world.now
  for (const deadline = mesh.world.now + SETTLE_MS; ; await mesh.world.sleep(250)) {
    const { epoch } = status ?? {}
    status = await db.status({ timeout: SETTLE_MS })
    if (status.settled) return true
    const reasons = status.reasons.join('; ')
    // The room of a member that is set aside counts only once it is taken back.
    const isFinal = /no room for all/.test(reasons) && !status.peers.some(peer => peer.slow)
    if (status.epoch !== epoch || !isFinal) stillSince = mesh.world.now
    if (mesh.world.now - stillSince > 10_000) break
    if (mesh.world.now > deadline) assert.fail(`Never settled (fits: ${fits(mesh)}): ${reasons}`)
  }
  assert.ok(!fits(mesh), `The data fits, but status says: ${status.reasons.join('; ')}`)
  // A range on too few disks takes no writes, so a read may wait there for an intent to be
  // resolved, or for a key to expire.
  const { layout } = mesh
  const takesWrites = layout.spans.every(span => span.copies.length + 1 >= fewestHolders(layout))
  if (takesWrites) assert.equal((await db.scan().toArray()).length, await db.count())
  return false
}

/** A peer is given its capacity as it starts. The `bytes` of this one can be set while it runs. */
export function changeableCapacity(bytes = Infinity) {
  return {
    bytes,
    valueOf() {
      return this.bytes
    }
  }
}

const leastRoom = mesh =>
  Math.min(...mesh.running.map(({ capacity, disk }) => capacity - bytesOn(disk)))

/**
 * Writes most of the tightest peer's room to several ranges at once, lengthens the values by
 * increments, and deletes it all again.
 */
async function rush(mesh, db) {
  const count = Math.min(40, Math.floor((0.7 * leastRoom(mesh)) / 'a/rush/001000'.length))
  const options = { timeout: 1000 }
  await Promise.all(
    [...'amz'].map(async letter => {
      const prefix = `${letter}/rush/`
      const entries = Array.from({ length: count }, (_, i) => {
        return { key: prefix + String(i).padStart(2, '0'), value: '1000' }
      })
      await attempt(loadSome(db, entries, options))
      await Promise.all(entries.map(({ key }) => attempt(db.increment(key, 1e15, options))))
      await mesh.world.sleep(2 * WATCH_MS)
      await attempt(db.clear({ prefix, ...options }))
    })
  )
}

/** A transaction moves a value that would not fit twice, while a write waits to enlarge it. */
async function swap(mesh, db) {
  const value = 'x'.repeat(Math.floor(clamp(0.7 * leastRoom(mesh), 0, 10_000)))
  const options = { timeout: 1000 }
  await attempt(db.put('z/swap/from', value, options))
  const writes = [
    { type: 'delete', key: 'a/swap' },
    { type: 'delete', key: 'z/swap/from' },
    { type: 'put', key: 'z/swap/to', value }
  ]
  let isOver = false
  const swapped = attempt(db.batch(writes, options)).then(() => (isOver = true))
  while (!isOver && !mesh.hasTxnRecords) await mesh.world.sleep(1)
  await Promise.all([swapped, attempt(db.put('z/swap/to', value + value.slice(1), options))])
  await mesh.world.sleep(2 * WATCH_MS)
  await attempt(db.clear({ prefix: 'z/swap/', ...options }))
}

/** A value that fills a chunk gets a new key while a holder with no room for two is away. */
async function turnOver(mesh, db) {
  const absent = mesh.machines.at(-1)
  const value = 'x'.repeat(CHUNK_BYTES)
  const options = { timeout: SETTLE_MS }
  await db.put('z/turnover/2', value, options)
  await db.settled(options)
  // The keys of a holder's last batch are sent to it first, so that must not be the old key.
  await db.put('z/turnover/3', '', options)
  absent.capacity.bytes = bytesOn(absent.disk) + CHUNK_BYTES / 2
  const check = () => assert.ok(bytesOn(absent.disk) <= absent.capacity, 'a copy has both keys')
  mesh.wire.on('reply', check)
  await mesh.stop(absent)
  await db.put('z/turnover/1', value, options)
  await db.delete('z/turnover/2', options)
  await mesh.start(absent)
  await db.settled(options)
  await db.clear({ prefix: 'z/turnover/', ...options })
  mesh.wire.off('reply', check)
  absent.capacity.bytes = Infinity
  await db.settled(options)
}

/** How much room peers have, as multiples of an even share of the data at the start. */
const SIZES = {
  'nearly full': random => random.between(1.05, 1.6),
  roomy: random => random.between(2, 5),
  mixed: random => random.pick([1.1, 1.5, 3, 10])
}

/** The capacities of one run. They hold from the end of its set-up until its final checks. */
export class Capacities {
  #mesh
  #draw = () => Infinity
  #stopWatching
  #rushes

  /** Call it before the first peer is added. */
  constructor(mesh) {
    this.#mesh = mesh
    const add = mesh.add.bind(mesh)
    mesh.add = options => add({ ...options, capacity: changeableCapacity(this.#draw()) })
  }

  /** Gives each peer a capacity that what it has fits into. `mayJoin` allows a small newcomer. */
  async impose(db, { mayJoin }) {
    const mesh = this.#mesh
    const { random } = mesh.world
    // A peer that the set-up has cut off may have been forgotten, and has to join again.
    const areAllIn = () => mesh.layout.members.length === mesh.machines.length
    if (!areAllIn()) await mesh.until(areAllIn, 'every peer is a member')
    await db.settled({ timeout: SETTLE_MS })
    // Three peers that each hold everything have nowhere to shed keys.
    const { replicas, minHolders } = mesh.layout.settings
    if (mesh.machines.length === 3 && replicas >= 3 && minHolders < 3) await turnOver(mesh, db)
    const share = sum(mesh.machines.map(({ disk }) => bytesOn(disk))) / mesh.machines.length
    const kind = random.pick(Object.keys(SIZES))
    const draw = () => Math.ceil(share * SIZES[kind](random))
    for (const { capacity, disk } of mesh.machines) capacity.bytes = Math.max(draw(), bytesOn(disk))
    this.#draw = () => {
      const bytes = random.chance(0.5) ? draw() : Math.ceil(share * random.between(0.1, 0.8))
      mesh.log(`CAPACITY of the newcomer: ${bytes}`)
      return bytes
    }
    mesh.log(`CAPACITIES ${kind}: ${mesh.machines.map(machine => +machine.capacity)}`)
    // Owners hear of the room of their copies with each heartbeat.
    await mesh.world.sleep(1000)
    this.#stopWatching = watchCapacities(mesh)
    this.#rushes = (async () => {
      await swap(mesh, db)
      await rush(mesh, db)
      await mesh.world.sleep(random() * 3000)
      await rush(mesh, db)
    })().catch(error => mesh.world.fail(error))
    if (!mayJoin || random.chance(0.4)) return
    mesh.world.spawn(mesh.world.sleep(random() * 4000).then(() => mesh.add()))
  }

  /** Checks what the mesh makes of its room, then gives it all that the final checks need. */
  async lift(db) {
    const mesh = this.#mesh
    await this.#rushes
    if (!(await settlesIfItFits(mesh, db))) mesh.log('NO ROOM')
    this.#stopWatching()
    for (const { capacity } of mesh.machines) capacity.bytes = Infinity
    await mesh.world.sleep(1000)
  }
}
