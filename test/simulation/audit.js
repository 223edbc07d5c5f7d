// Invariants that are checked at the moment when they break. Most breaches would do harm only if a
// second fault struck within milliseconds, which no affordable number of seeds would show.
import assert from 'node:assert/strict'
import { auditClears } from './audit-clears.js'
import { auditCommits } from './audit-commits.js'
import { auditDeadlines } from './audit-deadlines.js'
import { auditHandovers, auditSweeps, auditTransfers } from './audit-handovers.js'
import { auditClosing, auditIntents } from './audit-intents.js'
import { auditLeases } from './audit-leases.js'
import { auditMembers } from './audit-members.js'
import { auditReplies } from './audit-replies.js'
import { auditSeals } from './audit-seals.js'
import { auditSnapshots } from './audit-snapshots.js'
import { auditTickets } from './audit-tickets.js'
import { auditTrailing } from './audit-trailing.js'
import { auditVotes } from './audit-votes.js'
import { Ledger, nameOfEntry } from './ledger.js'
import { auditRepairs } from './rot.js'

/** Call it before the mesh is formed. */
export function audit(mesh) {
  const ledgers = new Map()
  const ledgerOf = machine => {
    if (!ledgers.has(machine)) ledgers.set(machine, new Ledger())
    return ledgers.get(machine)
  }
  mesh.on('synced', (machine, name, text) => ledgerOf(machine).note(name, text))
  mesh.on('stored', (machine, key, value) => ledgerOf(machine).entries.add(nameOfEntry(key, value)))
  mesh.on('layout', layout => {
    for (const { id, run } of layout.members) {
      const machine = mesh.machineOf(id)
      const isKept = machine === undefined || ledgerOf(machine).runs.has(run)
      assert.ok(isKept, 'The mesh knows of a run that is not on its disk')
    }
  })
  mesh.on('started', machine => {
    assert.ok(
      ledgerOf(machine).hasLayout,
      `${machine.name} has joined, but its disk does not say so`
    )
  })
  auditClears(mesh)
  auditVotes(mesh, ledgerOf)
  auditReplies(mesh, ledgerOf)
  auditHandovers(mesh, ledgerOf)
  auditTransfers(mesh)
  auditSweeps(mesh)
  auditMembers(mesh)
  auditSeals(mesh)
  auditTrailing(mesh)
  auditCommits(mesh)
  auditIntents(mesh)
  auditClosing(mesh)
  auditTickets(mesh)
  auditSnapshots(mesh, ledgerOf)
  auditDeadlines(mesh)
  auditLeases(mesh)
  auditRepairs(mesh)
}
