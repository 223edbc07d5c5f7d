// Bugs that the fault simulation or chaos found, each as the shortest story that shows it.
import assert from 'node:assert/strict'
import { internalsOf } from '../../dist/core/client/internals.js'
import { simulate } from './mesh.js'
import { filled, isolate, onFirst } from './stories.js'

describe('regressions', () => {
  it('does not forget a peer that has returned but is still marked down', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const machine = mesh.machines[2]
      await mesh.stop(machine)
      await mesh.start(machine)
      await assert.rejects(internalsOf(db).forget(machine.name), /is running/)
    }))

  it("does not go by a guest's old rights while a member is down", () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 30)
      const rulesFor = space => [{ space, access: 'write' }]
      const { db: guest } = mesh.client(await db.createInvite({ name: 'g', rules: rulesFor('0') }))
      await guest.space('0').put('k', 'v')
      mesh.crash(mesh.machines[4])
      for (let round = 1; round <= 40; round++) {
        await db.updateInvite('g', { rules: rulesFor(`${round}`) })
        await guest.space(`${round}`).put('k', 'v')
      }
      assert.equal(await db.space('40').get('k'), 'v')
      await assert.rejects(guest.space('0').get('k'), { code: 'FORBIDDEN' })
      await db.revokeInvite('g')
      await assert.rejects(guest.space('0').get('k'), { code: 'UNAUTHORIZED' })
    }))

  it('gives the only vote to no peer that is dead', () =>
    simulate(async mesh => {
      await filled(mesh, 2, 30)
      const [voter, other] = mesh.machines
      mesh.crash(voter)
      mesh.crash(other)
      await mesh.start(voter)
      await mesh.world.sleep(500)
      await mesh.stop(voter)
      await mesh.start(voter)
      await mesh.world.sleep(5000)
      assert.deepEqual(mesh.layout.voters, [voter.id])
    }))

  it('is not settled while a peer keeps a copy that its sender gave up', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300, { replicas: 1 })
      const stalled = onFirst(
        mesh,
        ({ request, reply }) => request.type === 'chunk' && reply !== undefined,
        () => 'drop'
      )
      await db.configure({ replicas: 2 })
      await stalled
      await db.configure({ replicas: 1 })
      await db.settled()
      mesh.checkDisks()
    }))

  it('REORDERs a peer whose range has become empty', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 500)
      await db.configure({ slack: 1000 })
      await db.clear({ gte: (await db.status()).ranges[1].low })
      // Until the requests have faded, the emptied peers count as busy.
      await mesh.world.sleep(200_000)
      await db.configure({ slack: 4 })
      assert.ok((await db.settled({ timeout: 60_000 })).imbalance <= 1.25)
    }))

  it('marks nobody else down when the planner has been cut off', async () => {
    for (let cutMs = 3000; cutMs < 6000; cutMs += 300) {
      await simulate(async mesh => {
        await filled(mesh, 3, 30)
        const planner = mesh.machineOf(mesh.layout.voters[0])
        const heal = isolate(mesh, planner)
        await mesh.world.sleep(cutMs)
        heal()
        for (const end = mesh.world.now + 3000; mesh.world.now < end; await mesh.world.sleep(20)) {
          assert.deepEqual(
            mesh.layout.members.filter(
              member => member.health !== 'up' && member.id !== planner.id
            ),
            []
          )
        }
      })
    }
  })
})
