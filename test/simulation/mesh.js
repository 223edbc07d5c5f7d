import assert from 'node:assert/strict'
import { parseEntries } from '../../dist/core/peer/log/log-records.js'
import { contains, overlaps } from '../../dist/model/keys/range.js'
import { holdersOf } from '../../dist/model/layout/layout.js'
import { SimulatedMesh as PlainMesh } from '../../dist/programs/testing/simulation/mesh.js'
import { checkIndex } from './audit-deadlines.js'
import { FallibleDetector } from './failure-detector.js'

/** The mesh that users' simulations run on, with what our own tests look at inside it. */
export class SimulatedMesh extends PlainMesh {
  newDetector = clock => new FallibleDetector(clock)

  /** The machine that owns a key of the plain space. */
  ownerOf(key) {
    return this.machineOf(this.spanOf(key).owner)
  }

  spanOf(key) {
    return this.layout.spans.find(span => contains(span, 'k' + key))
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

/** Runs `story(mesh)` in virtual time. */
export function simulate(story, seed = 1) {
  const mesh = new SimulatedMesh(seed)
  if (process.env.TRACE !== undefined) mesh.trace = console.log
  return mesh.world.run(() => story(mesh))
}
