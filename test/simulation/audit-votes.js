import assert from 'node:assert/strict'

const compare = (a, b) => a.round - b.round || Number(a.run > b.run) - Number(a.run < b.run)

/** The invariants of Paxos, which break long before two layouts are decided for one epoch. */
export function auditVotes (mesh, ledgerOf) {
  /** By disk, since one that is restored from a backup has gone back on its word. */
  const lastStates = new Map()
  /** By epoch, then by the layout's text: the ballots in which it got votes, and from whom. */
  const tallies = new Map()

  mesh.on('synced', (machine, name, text) => {
    if (name !== 'voter') return
    const state = JSON.parse(text.slice(1))
    checkKeepsWord(machine, lastStates.get(machine.disk), state)
    lastStates.set(machine.disk, state)
    ledgerOf(machine).noteVoter(state)
    if (state.vote !== null) count(machine.id, state.vote)
  })

  function count (voter, { ballot, layout }) {
    if (!tallies.has(layout.epoch)) tallies.set(layout.epoch, [])
    const all = tallies.get(layout.epoch)
    let tally = all.find(other => compare(other.ballot, ballot) === 0)
    if (tally === undefined) all.push(tally = { ballot, layout, voters: new Set() })
    tally.voters.add(voter)
    for (const chosen of chosenAt(layout.epoch)) {
      for (const later of all.filter(other => compare(other.ballot, chosen.ballot) > 0)) {
        assert.deepEqual(later.layout, chosen.layout, 'A later ballot replaced a chosen layout')
      }
    }
  }

  function chosenAt (epoch) {
    const voters = mesh.layoutAt(epoch - 1)?.voters ?? []
    const isMajority = tally => 2 * voters.filter(id => tally.voters.has(id)).length > voters.length
    return tallies.get(epoch)?.filter(isMajority) ?? []
  }

  mesh.on('layout', ({ epoch }) => {
    const isFounding = mesh.layoutAt(epoch - 1) === undefined
    assert.ok(isFounding || chosenAt(epoch).length > 0, `No majority voted for epoch ${epoch}`)
  })
}

function checkKeepsWord ({ name }, before, after) {
  if (before === undefined || after.epoch > before.epoch) return
  const keepsPromise = after.epoch === before.epoch && compare(after.promised, before.promised) >= 0
  assert.ok(keepsPromise, `${name} went back on a promise`)
  assert.ok(before.vote === null || after.vote !== null, `${name} forgot a vote`)
}
