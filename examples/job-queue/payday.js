// The test of a queue: whatever befalls the mesh and the workers, everyone is paid exactly once.
import assert from 'node:assert/strict'

const WAGES = { ada: 30, bob: 20, cy: 10 }

/** After these the mesh may answer again. `CLOSED` is what a killed worker's call gets. */
function goOn(error) {
  if (!['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT', 'CLOSED'].includes(error.code)) throw error
}

export const payday = openQueue => async world => {
  async function work(db, { name, sleep }) {
    const queue = openQueue(db)
    do {
      await sleep(world.random() * 500)
      const taken = await queue.take().catch(goOn)
      if (taken === undefined) continue
      world.log(`takes ${taken.id}`, name)
      await sleep(world.random() * 100)
      const pay = tx => tx.space('paid').increment(taken.id, taken.job.wage)
      await queue.finish(taken, pay).catch(goOn)
    } while ((await queue.left().catch(goOn)) !== 0)
  }

  const db = await world.connect()
  for (const [id, wage] of Object.entries(WAGES)) {
    const add = () =>
      openQueue(db)
        .add(id, { wage })
        .then(() => true, goOn)
    while (!(await add())) world.log(`adds ${id} again`)
  }
  const workers = [await world.addClient(), await world.addClient(), await world.addClient()]
  const working = workers.map(worker => worker.call(work, worker).catch(goOn))
  await world.sleep(world.random() * 500)
  await workers[0].kill()
  await Promise.all(working)

  await world.calm()
  const paid = db.space('paid', { values: 'json' })
  for (const [id, wage] of Object.entries(WAGES)) {
    const sum = await paid.get(id)
    assert.ok(sum === wage, `${id} was paid ${sum}, not ${wage}`)
  }
}
