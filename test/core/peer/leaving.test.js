// Members that leave, join and are forgotten at the same time.
import assert from 'node:assert/strict'
import { internalsOf } from '../../../dist/core/client/internals.js'
import { nextLayout, recoveredLayout } from '../../../dist/model/layout/changes.js'
import { flawOf } from '../../../dist/model/layout/invariants.js'
import { foundingLayout } from '../../../dist/model/layout/layout.js'
import { wantedVoters } from '../../../dist/model/layout/voters.js'
import { DEFAULT_SETTINGS } from '../../../dist/model/layout/settings.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, settledAndEqual } from '../../simulation/stories.js'

describe('a leave with nobody left to take the data', () => {
  for (const peers of [2, 3]) {
    it(`does not keep the dead one of ${peers} from being forgotten`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, peers, 100)
        const dead = mesh.machines.at(-1)
        mesh.crash(dead)
        for (const { core } of mesh.running) {
          await assert.rejects(core.leave({ timeout: 1000 }), { code: 'UNAVAILABLE' })
        }
        await internalsOf(db).forget(dead.name)
        const status = await settledAndEqual(mesh, db)
        assert.deepEqual(
          status.peers.map(peer => peer.state),
          ['up']
        )
        await db.put('new', 'value')
        assert.deepEqual(await db.scan({ prefix: 'key' }).toArray(), entries(100))
      }))
  }

  it('is called off once the others are past their grace period', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100, { graceMs: 5000 })
      const [leaver, dead] = mesh.machines
      mesh.crash(dead)
      const options = { timeout: 60_000 }
      const calls = [leaver.core.leave(options), internalsOf(db).leave(leaver.name, options)]
      await Promise.all(calls.map(call => assert.rejects(call, /last peer/)))
      await mesh.start(dead)
      assert.equal((await settledAndEqual(mesh, db)).peers.length, 2)
    }))
})

describe('every state that three members can reach', () => {
  const card = id => ({
    id,
    peerId: id,
    run: id,
    name: id,
    addresses: [],
    health: 'up',
    stage: 'member'
  })
  const votersThat = ({ members, voters }, test) =>
    members.filter(member => voters.includes(member.id) && test(member)).length / voters.length

  function changesOf(layout) {
    const { members, voters, forgotten } = layout
    const join = id => ({ type: 'join', member: card(id), after: members[0].id, replaces: null })
    return [
      ...['b', 'c'].filter(id => !forgotten.includes(id)).map(join),
      ...members.flatMap(({ id }) => [
        ...['admit', 'leave', 'forget', 'remove'].map(type => ({ type, id })),
        ...['up', 'down', 'lost'].map(health => ({ type: 'health', id, run: id, health })),
        // A slow planner may propose voters that it chose long ago.
        { type: 'voters', before: voters, voters: [id] }
      ]),
      { type: 'voters', before: voters, voters: wantedVoters(layout) }
    ]
  }

  const layouts = new Map()
  before(() => {
    layouts.set('', foundingLayout(card('a'), DEFAULT_SETTINGS))
    for (const layout of layouts.values()) {
      for (const next of changesOf(layout).flatMap(change => nextLayout(layout, [change]) ?? [])) {
        const members = next.members.map(({ id, stage, health }) => `${id} ${stage} ${health}`)
        const gist = `${members.join(', ')}; voters ${next.voters.toSorted()}`
        if (!layouts.has(gist)) layouts.set(gist, next)
      }
    }
  })

  it('lets a member that is not up be forgotten, while most voters are', () => {
    for (const [gist, layout] of layouts) {
      if (votersThat(layout, member => member.health === 'up') <= 0.5) continue
      for (const { id } of layout.members.filter(({ health }) => /down|lost/.test(health))) {
        assert.ok(nextLayout(layout, [{ type: 'forget', id }]), `${id} in ${gist}`)
      }
    }
  })

  it('has a majority of voters that are not forgotten', () => {
    for (const [gist, layout] of layouts) {
      assert.ok(votersThat(layout, member => member.health !== 'forgotten') > 0.5, gist)
    }
  })

  it('can be recovered by any member alone', () => {
    for (const [gist, layout] of layouts) {
      for (const { id } of layout.members.filter(member => member.health !== 'forgotten')) {
        const gone = layout.members.map(member => member.id).filter(other => other !== id)
        assert.equal(flawOf(recoveredLayout(layout, id, gone)), undefined, `${id} in ${gist}`)
      }
    }
  })
})

describe('a peer in memory that is closed', () => {
  it('gives up leaving when nothing can be decided', () =>
    simulate(async mesh => {
      await filled(mesh, 3, 100)
      mesh.wire.onMessage = ({ request }) =>
        ['promise', 'accept'].includes(request.type) ? 'drop' : undefined
      const closed = mesh.machines[1].core.close({ leave: true }).then(() => 'closed')
      assert.equal(await Promise.race([closed, mesh.world.sleep(60_000)]), 'closed')
    }))
})
