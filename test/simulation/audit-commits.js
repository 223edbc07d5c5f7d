import assert from 'node:assert/strict'

/** A transaction has one outcome. Later writes soon hide the keys at which it had another. */
export function auditCommits(mesh) {
  const committed = new Set()
  const abortedByCaller = new Set()
  /** Transactions that some disk has had an outcome for, and those that were fenced before that. */
  const recorded = new Set()
  const fenced = new Set()

  function check(txn) {
    if (!committed.has(txn)) return
    assert.ok(!fenced.has(txn), 'A transaction committed after it had been given up for dead')
    assert.ok(!abortedByCaller.has(txn), 'A caller took back the intents of what it committed')
  }

  mesh.on('synced', (_, name, text) => {
    if (name.startsWith('mark/o') && text !== null) recorded.add(JSON.parse(text.slice(1)).txn)
  })
  mesh.wire.on('request', ({ from, request: { type, txn, committed: isCommitted } }) => {
    if (type !== 'resolve' || isCommitted || from.id !== '') return
    abortedByCaller.add(txn)
    check(txn)
  })
  mesh.wire.on('reply', ({ request: { type, txn, peek }, reply }) => {
    if (reply.type === 'decided' && !reply.committed && !peek && !recorded.has(txn)) fenced.add(txn)
    const isRevived = reply.type === 'renewed' && fenced.has(txn)
    assert.ok(!isRevived, 'A commit was renewed after it had been given up for dead')
    if (type !== 'commit' || reply.type !== 'done') return
    committed.add(txn.id)
    check(txn.id)
  })
}
