// Runs the simulation of a release of directory format 1 or 2, and stores its peers' disks as a
// power cut would leave them at each moment below. Every later version has to open them whole.
// Usage: node scripts/write-crash-fixture.js BUILT_CHECKOUT FORMAT
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { gzipSync } from 'node:zlib'
import { unpackKeys } from '../dist/model/keys/packed.js'
import { contains } from '../dist/model/keys/range.js'
import { prefixOf } from '../dist/model/keys/spaces.js'
import { dump } from '../test/compatibility/crashed-mesh.js'
import { SPACE, startCallers } from '../test/compatibility/ledger.js'

const [checkout, format] = process.argv.slice(2)
if (!['1', '2'].includes(format)) {
  console.error('Usage: node scripts/write-crash-fixture.js BUILT_CHECKOUT 1|2')
  process.exit(2)
}
const load = file => import(pathToFileURL(join(checkout, 'test/simulation', file)))
const [{ simulate }, { isolate }] = [await load('mesh.js'), await load('stories.js')]

/** The keys of a journal's entry follow its JSON from format 2 on. */
function parse(text) {
  const [json, ...keys] = text.slice(1).split('\n')
  return { keys: keys.join('\n'), ...JSON.parse(json) }
}

/** What the moments are told by. `unaligned` are the replicas with a batch that a holder lacks. */
function inspect({ disks }, mesh) {
  const named = (records, prefix) =>
    records.filter(([name]) => name.startsWith(prefix)).map(([, text]) => parse(text))
  const replicas = disks.flatMap(({ name, data, records }) =>
    named(records, 'piece/').map(replica => {
      const span = mesh.layout.spans.find(span => contains(span, replica.low))
      const entries = data.filter(([key]) => contains(replica, key))
      const [last] = named(records, `journal/${replica.id}/${replica.seq}.`)
      return { ...replica, last, entries, isOwner: mesh.machineOf(span.owner).name === name }
    })
  )
  const others = it => replicas.filter(({ low, role }) => low === it.low && role === 'holder')
  const isAhead = it => others(it).some(other => other.version === it.version && other.seq < it.seq)
  const lacks = it => Math.max(...others(it).map(other => other.seq)) - it.seq
  const inRole = role => replicas.filter(it => it.role === role)
  return {
    inRole,
    others,
    lacks,
    unaligned: inRole('holder').filter(it => it.last !== undefined && isAhead(it)),
    kinds: new Set(disks.flatMap(({ records }) => named(records, 'mark/').map(it => it.kind)))
  }
}

const hasTwice = keys => new Set(keys).size < keys.length
const entriesAtFirst = new Map()
function hasGrown({ id, seq, entries }) {
  const [name, text] = [`${id} ${seq}`, JSON.stringify(entries)]
  if (!entriesAtFirst.has(name)) entriesAtFirst.set(name, text)
  return entriesAtFirst.get(name) !== text
}

const MOMENTS = {
  'a batch that the owner has, with a key written twice under a watch': ({ unaligned }) =>
    unaligned.some(it => it.isOwner && it.last.values && hasTwice(unpackKeys(it.last.keys))),
  'a batch that the owner lacks': ({ unaligned, others }) =>
    unaligned.some(it => others(it).some(other => other.isOwner && other.seq < it.seq)),
  'a batch that places intents': ({ unaligned }) =>
    unaligned.some(({ last }) => last.marks.some(([, it]) => it?.kind === 'intent')),
  'a batch that commits': ({ unaligned }) =>
    unaligned.some(({ last }) => last.marks.some(([, it]) => it?.kind === 'outcome')),
  'a batch that resolves intents': ({ unaligned }) =>
    unaligned.some(({ last }) => last.keys && last.marks.every(([, it]) => !it) && last.marks[0]),
  'intents without an outcome': ({ kinds, unaligned }) =>
    unaligned.length === 0 && kinds.has('intent') && !kinds.has('outcome'),
  'intents with an outcome': ({ kinds, unaligned }) => unaligned.length === 0 && kinds.size === 2,
  'a receiver in mid copy': ({ inRole }) => inRole('intake').some(it => it.entries.length > 0),
  'a receiver that is ready': ({ inRole }) => inRole('ready').some(it => it.entries.length > 0),
  'a handover that only some know to be over': ({ inRole, others }) =>
    inRole('ready').some(it => others(it).some(other => other.version > it.version)),
  'a holder that is away': ({ inRole, others, lacks }) =>
    inRole('holder').some(it => lacks(it) > 20 && others(it).some(o => o.version > it.version)),
  'a holder that has come back': ({ inRole, lacks }) => inRole('retired').some(it => lacks(it) > 9),
  'a holder in mid catch-up': ({ inRole }) => inRole('retired').filter(hasGrown).length > 0,
  ...(format === '2' && {
    'a batch that replaces keys that expire': ({ unaligned }) =>
      unaligned.some(({ last }) => last.undated?.length > 0),
    'a copy that trails': ({ inRole }) =>
      inRole('retired').some(it => it.last === undefined && it.entries.length > 0)
  })
}

/** The owner stores a batch that nobody else ever gets, and that it has to undo on its return. */
async function crashWithLoneWrite(mesh, owner) {
  const { db, machine } = mesh.client()
  const entries = await db.space(SPACE).scan().toArray()
  const span = mesh.layout.spans.find(it => it.owner === owner.id)
  const key = entries.map(it => `${it.key} lone`).find(it => contains(span, prefixOf(SPACE) + it))
  const heal = isolate(mesh, owner)
  db.space(SPACE)
    .put(key, '')
    .catch(() => {})
  await mesh.world.sleep(50)
  mesh.crash(machine)
  mesh.crash(owner)
  heal()
  assert.ok(owner.disk.data.has(prefixOf(SPACE) + key), 'Another batch came first')
}

async function story(mesh, crashes) {
  const { world } = mesh
  await mesh.form(3, { slack: 4 })
  const { db } = mesh.client()
  const possible = await startCallers(mesh, { hasTtl: format === '2' })
  await db.settled()
  const watch = await db.space(SPACE).watch()
  const look = () => {
    const crash = { ...dump(mesh), possible: possible() }
    const facts = inspect(crash, mesh)
    for (const [moment, isNow] of Object.entries(MOMENTS))
      if (crashes[moment] === undefined && isNow(facts)) crashes[moment] = crash
  }
  const lookFor = async ms => {
    for (const end = world.now + ms; world.now < end; await world.sleep(1)) look()
  }
  await lookFor(1500)
  watch.close()
  const [, second, third] = mesh.machines
  await crashWithLoneWrite(mesh, third)
  await lookFor(5000)
  await mesh.start(third)
  await lookFor(1500)
  if (format === '2') {
    const isAway = () => mesh.layout.spans.some(span => span.away.includes(second.id))
    second.disk.syncMs = 300
    await mesh.until(isAway)
    await lookFor(4000)
    second.disk.syncMs = third.disk.syncMs
    await mesh.until(() => !isAway())
  }
  world.spawn(mesh.add())
  await lookFor(2000)
}

const crashes = {}
const missing = () => Object.keys(MOMENTS).filter(moment => crashes[moment] === undefined)
for (let seed = 1; missing().length > 0; seed++) {
  assert.ok(seed <= 3, `These never came: ${missing().join('; ')}`)
  await simulate(mesh => story(mesh, crashes), seed)
}
writeFileSync(
  new URL(`../test/compatibility/crashes/format-${format}.json.gz`, import.meta.url),
  gzipSync(JSON.stringify(crashes)),
  { flag: 'wx' }
)
