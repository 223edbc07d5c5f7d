// Runs whose peers have zones and weights, and some of which are transient. What is wanted of the
// layout is worked out here apart from the product.
import assert from 'node:assert/strict'
import { holdersOf, memberOf, spansWithin } from '../../dist/model/layout/layout.js'
import { seededRandom } from './world.js'

/** Each gives the zone of the nth machine. */
const ZONINGS = [
  nth => 'abaaabc'[nth % 7],
  nth => 'aabbbac'[nth % 7],
  nth => 'aaab'[nth % 4],
  nth => 'abcdaea'[nth % 7]
]

/** The plan of a seed, turned into that of a fleet. */
export function asFleet(plan, seed) {
  const random = seededRandom(-seed)
  // Nobody could tell that a lost disk's vote had just become the only one.
  const losesDisks = plan.faults.some(name => ['wipe', 'backup'].includes(name))
  const isAlone = plan.faults.includes('backup')
  const fleet = {
    zoning: random.int(ZONINGS.length),
    permanent: losesDisks ? 8 : random.pick([1, 1, 2, 3, 4, 8, 8, 8]),
    weights: random.pick([[1], [1, 1, 4], [0.5, 3, 1, 2]])
  }
  const own = [
    'zoneOutage',
    'changeOfGuard',
    ...(fleet.permanent < 8 ? ['lids', 'stop'] : ['relabel'])
  ]
  return {
    ...plan,
    fleet,
    peers: 5 + random.int(3),
    settings: {
      ...plan.settings,
      ...(random.chance(0.3) && { balance: 'mixed' }),
      // So that a range has some of the servers, and not all.
      ...([3, 4].includes(fleet.permanent) && { replicas: 3, minHolders: 2, graceMs: 60_000 })
    },
    faults: isAlone ? plan.faults : [...new Set([...plan.faults, ...own])]
  }
}

/** Call it before the first peer is added. */
export function equip(mesh, { zoning, permanent, weights }) {
  const add = mesh.add.bind(mesh)
  mesh.add = options => {
    const nth = mesh.machines.length
    // The founder is transient, so that its vote and its copies have to pass on.
    const transient = permanent < 8 && (nth === 0 || nth > permanent)
    const traits = { zone: ZONINGS[zoning](nth), transient, weight: weights[nth % weights.length] }
    return add({ ...options, traits })
  }
  auditMoves(mesh)
  auditStops(mesh)
}

/** The only permanent member does not leave the keys to transient ones when it stops. */
function auditStops(mesh) {
  const stop = mesh.stop.bind(mesh)
  const stayers = new Set()
  mesh.stop = async machine => {
    const placed = machine.layout.members.filter(isPlaced)
    const [first, second] = placed.filter(member => !member.transient)
    const isOnly = first?.id === machine.id && second === undefined && placed.length > 1
    if (isOnly && first.health === 'up' && !machine.isLeaving) stayers.add(machine)
    await stop(machine)
    stayers.delete(machine)
  }
  mesh.on('reached', (machine, branch) => {
    const isWrong = branch === 'resigned' && stayers.has(machine)
    assert.ok(!isWrong, `${machine.name} leaves its keys to transient peers`)
  })
}

const isPlaced = ({ stage, health }) => stage !== 'leaving' && ['up', 'down'].includes(health)
const zonesOf = members => new Set(members.map(member => member.zone)).size
const membersOf = (layout, ids) => ids.flatMap(id => memberOf(layout, id) ?? [])
const hasPermanent = members => members.some(member => !member.transient)

/** Whether the holders `after` give a span what those `before` did, as far as `layout` has it. */
function keepsSpread(layout, before, after) {
  const placed = layout.members.filter(isPlaced)
  const had = membersOf(layout, before).filter(member => member.slow === undefined)
  const has = membersOf(layout, after)
  if (hasPermanent(placed) && placed.some(member => member.transient)) {
    const { minHolders, replicas } = layout.settings
    const [now, ...others] = [has, had, placed].map(all => all.filter(it => !it.transient).length)
    return now >= Math.min(...others, minHolders, Math.max(1, replicas - 1))
  }
  return zonesOf(has) >= Math.min(zonesOf(had), zonesOf(placed), layout.settings.replicas)
}

/**
 * No move costs a span a zone, or a permanent holder that it needs. Its owner may have chosen the
 * new holders under any layout that the old version has seen.
 */
function auditMoves(mesh) {
  const layouts = []
  mesh.on('layout', layout => {
    const before = layouts.at(-1)
    layouts.push(layout)
    if (before?.epoch !== layout.epoch - 1) return
    for (const span of layout.spans.filter(({ version }) => version === layout.epoch)) {
      const [old] = spansWithin(before, span)
      const [had, has] = [holdersOf(old), holdersOf(span)]
      // A holder that has failed becomes away. Only one that is behind, or salvaged, does neither.
      const dropped = had.filter(id => !has.includes(id) && !span.away.includes(id))
      const isFailure = has.every(id => had.includes(id)) && dropped.length === 0
      const isSalvaged = layout.forgotten.length > before.forgotten.length
      if (isFailure || isSalvaged || mesh.hasOldDisks) continue
      const seen = layouts.filter(({ epoch }) => epoch >= old.version)
      assert.ok(
        seen.some(it => keepsSpread(it, had, has)),
        'A move has cost a span a zone, or its permanent holder'
      )
    }
  })
  mesh.on('reached', (_, branch) => {
    if (/is behind|gave way to a copy/.test(branch)) mesh.hasOldDisks = true
  })
}

/** Once the mesh has settled with every member up. */
export function checkFleet(mesh, status) {
  const { layout } = mesh
  const { members, settings } = layout
  const permanent = members.filter(member => !member.transient)
  const isMixed = permanent.length > 0 && permanent.length < members.length
  for (const span of layout.spans) {
    const holders = membersOf(layout, holdersOf(span))
    if (isMixed) assert.ok(hasPermanent(holders), 'A range has only transient holders')
    else {
      const zones = Math.min(settings.replicas, zonesOf(members))
      assert.equal(zonesOf(holders), zones, 'A range is in too few zones')
    }
  }
  const voters = membersOf(layout, layout.voters)
  const candidates = isMixed ? permanent : members
  assert.ok(!isMixed || voters.every(voter => !voter.transient), 'A transient peer votes')
  for (const { zone } of zonesOf(candidates) >= 3 ? voters : []) {
    const own = voters.filter(voter => voter.zone === zone)
    assert.ok(2 * own.length < voters.length, 'One zone has most of the votes')
  }
  if (settings.balance !== 'keys' || status.reasons.length > 0) return
  const least = Math.min(...members.map(({ weight = 1 }) => weight))
  const loads = status.peers.map(({ keys, weight }) => (keys * least) / weight)
  const [low, high] = [Math.min(...loads), Math.max(...loads)]
  const isEven = high <= (1 + settings.epsilon) * low || high - low <= settings.slack
  assert.ok(isEven, `The loads do not follow the weights: ${loads}`)
}
