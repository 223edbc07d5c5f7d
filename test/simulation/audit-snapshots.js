import assert from 'node:assert/strict'

/**
 * A transaction that is closing takes effect before its commit. So once a snapshot
 * has left it out it must never commit, though few histories would show that it did.
 */
export function auditSnapshots(mesh, ledgerOf) {
  /** By snapshot: the transactions that its owners have named, and those that it leaves out. */
  const named = new Map()
  const undecided = new Map()
  /** The transactions that some disk has had an outcome for, and those that must never be. */
  const recorded = new Set()
  const leftOut = new Set()
  const acknowledged = new Set()

  function check(txn) {
    const isTorn = leftOut.has(txn) && acknowledged.has(txn)
    assert.ok(!isTorn, 'A transaction committed into the past of a snapshot')
  }

  mesh.on('synced', (_, name, text) => {
    if (name.startsWith('mark/o') && text !== null) recorded.add(name.slice('mark/o'.length))
  })

  mesh.wire.on('sent', ({ type, snapshot }) => {
    if (type === 'thaw' && !undecided.has(snapshot)) {
      const open = named.get(snapshot).filter(({ txn, closing }) => closing && !recorded.has(txn))
      undecided.set(snapshot, open)
    }
    // Only a snapshot that was taken is read.
    if (type !== 'getPinned' && type !== 'scanPinned') return
    for (const { txn } of undecided.get(snapshot)) {
      leftOut.add(txn)
      check(txn)
    }
  })

  // An owner starts a batch only once the one before it is everywhere.
  mesh.wire.on('reply', ({ from, request: { type, pin, fence }, reply }) => {
    if (type !== 'thaw' || reply.type !== 'done' || fence.length > 0) return
    const hasChanged = ledgerOf(from).has(pin, pin.seq + 2)
    assert.ok(!hasChanged, `${from.name} says that a span is unchanged since it was pinned`)
  })

  mesh.wire.on('reply', ({ request: { type, snapshot, txn }, reply }) => {
    if (reply.type === 'frozen')
      named.set(snapshot, [...(named.get(snapshot) ?? []), ...reply.open])
    if (type !== 'commit' || reply.type !== 'done') return
    acknowledged.add(txn.id)
    check(txn.id)
  })
}
