import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'
import { nameOfBallot } from './ledger.js'

const compare = (a, b) => a.round - b.round || Number(a.run > b.run) - Number(a.run < b.run)

/** The invariants of Paxos, which break long before two layouts are decided for one epoch. */
export function auditVotes(mesh, ledgerOf) {
  /** By disk, since one that is restored from a backup has gone back on its word. */
  const lastStates = new Map()
  /** By ballot, then by voter: the earlier vote that it told of with its promise, or null. */
  const promises = new Map()
  /** By epoch, then by ballot: who has voted. */
  const votes = new Map()

  const isMajority = (epoch, hasAgreed) => {
    const { voters } = mesh.layoutAt(epoch - 1)
    return 2 * voters.filter(hasAgreed).length > voters.length
  }

  mesh.wire.on('reply', ({ from, request, reply }) => {
    if (reply.type !== 'promised') return
    const told = entryOf(promises, nameOfBallot(request.epoch + 1, request.ballot), Map)
    if (!told.has(from.id)) told.set(from.id, reply.vote)
  })

  mesh.on('synced', (machine, name, text) => {
    if (name !== 'voter') return
    const state = JSON.parse(text.slice(1))
    checkKeepsWord(machine, lastStates.get(machine.disk), state)
    lastStates.set(machine.disk, state)
    ledgerOf(machine).noteVoter(state)
    if (state.vote === null) return
    const ballot = nameOfBallot(state.epoch, state.vote.ballot)
    const voters = entryOf(entryOf(votes, state.epoch, Map), ballot, Set)
    if (voters.size === 0) checkProposal(state.vote.diff, promises.get(ballot) ?? new Map())
    voters.add(machine.id)
  })

  /** Some majority has promised, and either knew of no vote or had this layout as its latest. */
  function checkProposal(diff, told) {
    const alike = [...told.values()].filter(vote => vote && isDeepStrictEqual(vote.diff, diff))
    const allows = id =>
      told.get(id) === null ||
      (told.has(id) && alike.some(({ ballot }) => compare(told.get(id).ballot, ballot) <= 0))
    assert.ok(isMajority(diff.epoch, allows), `No majority allowed a proposal for ${diff.epoch}`)
  }

  mesh.on('layout', ({ epoch }) => {
    if (mesh.layoutAt(epoch - 1) === undefined) return
    const ballots = [...(votes.get(epoch)?.values() ?? [])]
    const isChosen = ballots.some(voters => isMajority(epoch, id => voters.has(id)))
    assert.ok(isChosen, `No majority voted for epoch ${epoch}`)
  })
}

function entryOf(map, key, Empty) {
  if (!map.has(key)) map.set(key, new Empty())
  return map.get(key)
}

function checkKeepsWord({ name }, before, after) {
  if (before === undefined || after.epoch > before.epoch) return
  const keepsPromise = after.epoch === before.epoch && compare(after.promised, before.promised) >= 0
  assert.ok(keepsPromise, `${name} went back on a promise`)
  assert.ok(before.vote === null || after.vote !== null, `${name} forgot a vote`)
}
