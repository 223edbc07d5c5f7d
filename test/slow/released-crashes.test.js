// The fixtures are from scripts/write-crash-fixture.js.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { simulate } from '../simulation/mesh.js'
import { settledAndEqual } from '../simulation/stories.js'
import { reopen } from '../compatibility/crashed-mesh.js'
import { checkLedger, expires, SPACE, TTL_MS } from '../compatibility/ledger.js'

const FOLDER = new URL('../compatibility/crashes/', import.meta.url)
/** None that wrote a fixture, or today's clients would draw the ids of the old ones. */
const SEED = 1000

/** A mesh would also get over a useless log, by copying whole ranges anew. */
function checkNothingIsCopiedAnew({ reached }, moment) {
  const branches = [...reached.keys()].join('; ')
  if (moment.startsWith('a batch')) assert.match(branches, /rolled (a copy|itself) forward/)
  assert.doesNotMatch(branches, /copied anew|a copy that (differs|is behind)/)
}

async function checkExpiry(mesh, db, entries) {
  const lasting = entries.filter(({ value }) => !expires(value))
  assert.ok(lasting.length < entries.length)
  await mesh.world.sleep(TTL_MS)
  assert.deepEqual(await db.space(SPACE).scan().toArray(), lasting)
  const isDeleted = ({ disk }) => disk.keys.length === lasting.length
  await mesh.until(() => mesh.machines.every(isDeleted))
  await settledAndEqual(mesh, db)
}

for (const fixture of readdirSync(FOLDER)) {
  const crashes = JSON.parse(gunzipSync(readFileSync(new URL(fixture, FOLDER))))

  describe(`the mesh of ${fixture} that lost its power`, () => {
    for (const [moment, crash] of Object.entries(crashes)) {
      for (const withKills of [false, true]) {
        it(`opens whole with ${moment}${withKills ? ', killed at each step' : ''}`, () =>
          simulate(async mesh => {
            await reopen(mesh, crash, { withKills })
            const { db } = mesh.client()
            const entries = await checkLedger(db, crash.possible)
            await settledAndEqual(mesh, db)
            assert.deepEqual(await db.space(SPACE).scan().toArray(), entries)
            checkNothingIsCopiedAnew(mesh, moment)
            if (moment.includes('expire')) return checkExpiry(mesh, db, entries)
            await db.space(SPACE).batch(entries.map(({ key }) => ({ type: 'delete', key })))
            assert.equal(await db.space(SPACE).count(), 0)
          }, SEED))
      }
    }
  })
}
