import assert from 'node:assert/strict'

/**
 * Checks that transactions on append-only lists are strictly serializable. Each is
 * `{ id, start, end, reads, appends }`: `reads` maps keys to the lists it saw, `appends` names the
 * keys that it added its id to, and `end` is Infinity if its outcome is unknown. `lists` are the
 * final ones, which give the order of the appends.
 */
export function checkDependencies(transactions, lists) {
  const byId = new Map(transactions.map(txn => [txn.id, txn]))
  const present = new Set(Object.values(lists).flat())
  const committed = transactions.filter(txn => txn.end !== Infinity || present.has(txn.id))
  const edges = new Map(committed.map(txn => [txn, []]))
  const order = (a, b) => {
    if (a !== undefined && b !== undefined && a !== b) edges.get(a).push(b)
  }
  for (const [key, list] of Object.entries(lists)) {
    assert.equal(new Set(list).size, list.length, `An append to ${key} was applied twice`)
    for (const id of list)
      assert.ok(byId.get(id)?.appends.includes(key), `${key} holds ${id}, which did not commit`)
    for (let i = 1; i < list.length; i++) order(byId.get(list[i - 1]), byId.get(list[i]))
  }
  for (const txn of committed) {
    for (const key of txn.appends)
      assert.ok(lists[key].includes(txn.id), `The append of ${txn.id} to ${key} was lost`)
    for (const [key, seen] of Object.entries(txn.reads)) {
      assert.deepEqual(
        seen,
        lists[key].slice(0, seen.length),
        `${txn.id} read a state of ${key} that never was`
      )
      order(byId.get(seen.at(-1)), txn)
      order(txn, byId.get(lists[key][seen.length]))
    }
  }
  // Real time, as a chain of the moments at which transactions ended.
  const moments = committed
    .filter(txn => txn.end !== Infinity)
    .sort((a, b) => a.end - b.end)
    .map(txn => ({ id: 'time', txn }))
  for (const [i, moment] of moments.entries()) {
    edges.set(moment, moments.slice(i + 1, i + 2))
    order(moment.txn, moment)
  }
  for (const txn of committed)
    order(
      moments.findLast(moment => moment.txn.end < txn.start),
      txn
    )
  const stuck = unorderable(edges).filter(node => node.id !== 'time')
  assert.deepEqual(stuck.slice(0, 5), [], 'The transactions depend on each other in a cycle')
}

/** The nodes that are on a cycle, or after one. */
function unorderable(edges) {
  const before = new Map([...edges.keys()].map(node => [node, 0]))
  for (const targets of edges.values())
    for (const node of targets) before.set(node, before.get(node) + 1)
  const free = [...before.keys()].filter(node => before.get(node) === 0)
  for (const node of free) {
    for (const next of edges.get(node))
      if (before.set(next, before.get(next) - 1).get(next) === 0) free.push(next)
  }
  return [...before.keys()].filter(node => before.get(node) > 0)
}
