import assert from 'node:assert/strict'
import { EventEmitter } from 'node:events'
import { Client } from '../../dist/core/client/client.js'
import { createHandle } from '../../dist/core/client/handle.js'
import { openIdentity } from '../../dist/core/peer/identity.js'
import { parseEntries } from '../../dist/core/peer/log/log-records.js'
import { PeerCore } from '../../dist/core/peer/peer.js'
import { contains, overlaps } from '../../dist/model/keys/range.js'
import { flawOf } from '../../dist/model/layout/invariants.js'
import { holdersOf, spansWithin } from '../../dist/model/layout/layout.js'
import { checkIndex } from './audit-deadlines.js'
import { Disk } from './disk.js'
import { FallibleDetector } from './failure-detector.js'
import { Process } from './process.js'
import { FIRST_SECRET, idOfSecret, issuerOf, keyringOfClient, keyringOfPeer } from './secrets.js'
import { Wire } from './wire.js'
import { World } from './world.js'

/**
 * The real core on simulated machines. Every layout that any peer adopts is checked as it goes. It
 * emits each new `layout`, each record that a machine has `synced` and entry that it has `stored`,
 * and each machine that has `opened` its disk, `started`, `woke` from a pause, `reached` a rare
 * branch, or was `leftOut` of a rotation.
 */
export class SimulatedMesh extends EventEmitter {
  /** The latest layout that any peer has adopted. */
  layout
  reached = new Map()
  drift = 0
  /** If set, work that is done in steps takes a step for so few keys. */
  stepKeys
  /** If set, the memory that a peer's callers share. */
  callerMemoryBytes
  /** Off for large meshes: comparing each peer's layouts would take longer than the run. */
  comparesLayouts = true
  /** See `Disk`. */
  shortPages = true
  /** Every secret that has been made. */
  secrets = [FIRST_SECRET]
  trace
  #layouts = new Map()
  #count = 0

  constructor(seed) {
    super()
    this.world = new World(seed)
    this.wire = new Wire(this.world)
  }

  /** The machines of the peers, running or not. */
  get machines() {
    return this.wire.machines
  }

  get running() {
    return this.machines.filter(machine => machine.process?.alive && machine.core !== undefined)
  }

  machineOf(id) {
    return this.wire.machineOf(id)
  }

  /** The one in the mesh's full invite. */
  get secret() {
    return this.secrets.find(it => idOfSecret(it) === this.layout?.access?.secret) ?? FIRST_SECRET
  }

  layoutAt(epoch) {
    return this.#layouts.get(epoch)
  }

  /** The machine that owns a key of the plain space. */
  ownerOf(key) {
    return this.machineOf(this.spanOf(key).owner)
  }

  spanOf(key) {
    return this.layout.spans.find(span => contains(span, 'k' + key))
  }

  log(line) {
    this.trace?.(`${this.world.now.toFixed(1).padStart(9)} ${line}`)
  }

  #environment(machine) {
    const reached = branch => {
      this.log(`${machine.name}: ${branch}`)
      this.reached.set(branch, (this.reached.get(branch) ?? 0) + 1)
      this.#announce('reached', machine, branch)
    }
    return {
      clock: machine.process.clock,
      random: this.world.random,
      network: this.wire.attach(machine),
      reached,
      stepKeys: this.stepKeys
    }
  }

  /** Founds a mesh of `peers` machines, with these settings. */
  async form(peers, settings = {}, options = {}) {
    for (let i = 0; i < peers; i++) await this.add({ settings, ...options })
  }

  async add({ settings, capacity, traits } = {}) {
    const machine = { name: `p${this.#count++}`, disk: new Disk(this.world), capacity, traits }
    machine.disk.shortPages = this.shortPages
    this.machines.push(machine)
    await this.start(machine, settings)
    return machine
  }

  /** Starts the machine's peer from its disk. It resolves once that is a member, or has stopped. */
  async start(machine, settings) {
    const process = (machine.process = new Process(this.world, this.drift))
    const ended = new Promise(resolve => {
      machine.onEnd = resolve
    })
    Object.assign(machine, {
      core: undefined,
      handler: undefined,
      failure: undefined,
      isUnplugged: false
    })
    process.keyring = keyringOfPeer(machine, this.secret)
    machine.detector = new FallibleDetector(process.clock)
    machine.disk.onSynced = (name, text) => this.#announce('synced', machine, name, text)
    machine.disk.onStored = (key, value) => this.#announce('stored', machine, key, value)
    process.onWake = () => this.#announce('woke', machine)
    const stopped = news => {
      this.crash(machine)
      Object.assign(machine, news)
      this.log(`${machine.name} stopped: ${news.failure?.message ?? 'it has left'}`)
    }
    const open = async () => {
      const store = machine.disk.open(process)
      const identity = await openIdentity(store, this.world.random, `key-of-${machine.name}`)
      machine.id = identity.id
      machine.layout = identity.layout && this.#check(identity.layout)
      this.#announce('opened', machine)
      const core = await PeerCore.open({
        ...this.#environment(machine),
        store,
        identity,
        keyring: process.keyring,
        capacity: machine.capacity,
        traits: machine.traits,
        callerMemoryBytes: this.callerMemoryBytes,
        detector: machine.detector,
        log: line => this.emit('log', machine, line),
        onContacts: () => {},
        onLayout: layout => {
          if (process.alive) machine.layout = this.#check(layout)
        },
        onRemoved: () => stopped({ hasLeft: true }),
        onFailure: failure => {
          if (failure.code === 'UNAUTHORIZED' && this.listenerCount('leftOut') > 0) {
            stopped({ failure })
            return this.#announce('leftOut', machine)
          }
          if (!machine.mayFail && machine.disk.brokenFor !== process) this.world.fail(failure)
          stopped({ failure })
        }
      })
      if (identity.joined) core.resume()
      else if (this.layout === undefined) await core.found({ name: machine.name, settings })
      else await core.join({ name: machine.name }, { timeout: 600_000 })
      if (!process.alive) return
      machine.core = core
      this.#announce('started', machine)
    }
    await Promise.race([
      open().catch(error => {
        if (process.alive) throw error
      }),
      ended
    ])
  }

  /** `unplugged`, the machine does not even refuse connections. */
  crash(machine, { unplugged = false } = {}) {
    if (!machine.process.alive) return
    machine.process.alive = false
    machine.isUnplugged = unplugged
    machine.core = undefined
    machine.disk?.crash()
    machine.onEnd?.()
  }

  async stop(machine) {
    const { process } = machine
    const closed = machine.core.close({ leave: false })
    machine.core = undefined
    await Promise.race([closed, this.world.sleep(10_000)])
    await this.world.sleep(1)
    if (machine.process === process) this.crash(machine)
  }

  /** A client on a machine of its own: `{ db, machine, client }`. */
  client(invite = JSON.stringify({ secret: this.secret })) {
    const { secret, grant } = JSON.parse(invite)
    const machine = {
      name: `c${this.#count++}`,
      id: '',
      process: new Process(this.world, this.drift)
    }
    const client = new Client(this.#environment(machine))
    const keyring = grant === undefined ? keyringOfClient(secret) : undefined
    const pass = grant === undefined ? undefined : { secret, grant, bearer: machine.name }
    Object.assign(machine.process, { keyring, pass, isClient: true })
    const issuer = keyring && issuerOf(this, keyring)
    const db = createHandle(client, async () => client.close(), undefined, issuer)
    this.emit('client', machine)
    return { db, machine, client }
  }

  /** Resolves once `condition` holds. */
  async until(condition, what = String(condition), limitMs = 120_000) {
    for (
      const deadline = this.world.now + limitMs;
      !(await condition());
      await this.world.sleep(20)
    )
      assert.ok(this.world.now < deadline, `Never happened: ${what}`)
  }

  /** What a listener throws ends the run, and must not pass for an error of the peer's disk. */
  #announce(...news) {
    try {
      this.emit(...news)
    } catch (error) {
      this.world.fail(error)
    }
  }

  /** Returns the layout. */
  #check(layout) {
    const { epoch } = layout
    const known = this.#layouts.get(epoch)
    try {
      if (known !== undefined) {
        assert.deepEqual(layout, known, `There are two layouts for epoch ${epoch}`)
        return layout
      }
      if (this.comparesLayouts) this.#layouts.set(epoch, layout)
      if (epoch <= this.layout?.epoch) return layout
      assert.equal(flawOf(layout), undefined)
      for (const span of this.layout === undefined ? [] : layout.spans) {
        const olds = spansWithin(this.layout, span)
        assert.ok(
          olds.every(old => old.version <= span.version),
          'A version went down'
        )
      }
      this.layout = layout
      if (this.trace !== undefined) this.log(describe(layout))
      this.emit('layout', layout)
    } catch (error) {
      this.world.fail(error)
    }
    return layout
  }

  /**
   * In a settled mesh every copy equals its owner, the counts are right, and nothing else is kept.
   */
  checkDisks() {
    const { spans, members } = this.layout
    for (const span of spans) {
      const contents = id =>
        this.machineOf(id)
          .disk.keys.filter(key => contains(span, key))
          .map(key => [key, this.machineOf(id).disk.data.get(key)])
      const owned = contents(span.owner)
      for (const id of span.copies)
        assert.deepEqual(
          contents(id),
          owned,
          `${this.machineOf(id).name}'s copy differs from the owner's`
        )
      const size = {
        keys: owned.length,
        bytes: owned.reduce((bytes, [key, value]) => bytes + key.length - 1 + value.length, 0)
      }
      for (const id of holdersOf(span))
        assert.deepEqual(
          piecesOn(this.machineOf(id).disk).find(piece => piece.low === span.low).size,
          size,
          'The counts are off'
        )
    }
    for (const { id, name } of members.filter(member => member.health === 'up')) {
      const { disk } = this.machineOf(id)
      const held = spans.filter(span => holdersOf(span).includes(id))
      assert.deepEqual(
        disk.keys.filter(key => !held.some(span => contains(span, key))),
        [],
        `${name} has stray keys`
      )
      checkIndex({ name, disk })
      const pieces = piecesOn(disk)
      assert.equal(pieces.length, held.length, `${name} has stray pieces`)
      checkLog({ name, disk }, pieces)
    }
  }

  get areHoldersLevel() {
    const seqOn = (id, { low }) =>
      piecesOn(this.machineOf(id).disk).find(piece => piece.low === low)?.seq
    return this.layout.spans.every(span =>
      span.copies.every(id => seqOn(id, span) === seqOn(span.owner, span))
    )
  }

  get hasTxnRecords() {
    return this.running.some(({ disk }) =>
      [...disk.records.keys()].some(name => /^(mark|intents)\//.test(name))
    )
  }
}

/** Every record of the log is one that some replica would read after a restart. */
function checkLog({ name: peer, disk }, pieces) {
  for (const [name, text] of disk.records) {
    if (!name.startsWith('log/')) continue
    const position = parseInt(name.slice('log/'.length), 36)
    const isRead = entry =>
      pieces.some(({ floors }) =>
        // Of two merged batches with one number, the second may outlast the first.
        floors.some(
          floor => overlaps(floor, entry) && floor.from <= position && floor.seq <= entry.seq
        )
      )
    assert.ok(parseEntries(name, text).some(isRead), `${peer} has a stray record in its log`)
  }
}

function piecesOn(disk) {
  return [...disk.records]
    .filter(([name]) => name.startsWith('piece/'))
    .map(([, text]) => JSON.parse(text.slice(1)))
}

function describe({ epoch, members, voters, spans }) {
  const name = id => members.find(member => member.id === id).name
  const state = member =>
    `${member.name}${voters.includes(member.id) ? '*' : ''}${member.health === 'up' ? '' : `:${member.health}`}${member.stage === 'member' ? '' : `:${member.stage}`}`
  const held = span =>
    `[${JSON.stringify(span.low)} v${span.version} ${holdersOf(span).map(name)}${span.home === span.owner ? '' : ` home ${name(span.home)}`}${span.away.length === 0 ? '' : ` away ${span.away.map(name)}`}]`
  return `epoch ${epoch}: ${members.map(state).join(' ')} ${spans.map(held).join(' ')}`
}

/** Runs `story(mesh)` in virtual time. */
export function simulate(story, seed = 1) {
  const mesh = new SimulatedMesh(seed)
  if (process.env.TRACE !== undefined) mesh.trace = console.log
  return mesh.world.run(() => story(mesh))
}
