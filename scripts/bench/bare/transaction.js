// The least that an atomic commit across two owners needs:
// 1. One request to each owner reads.
// 2. One request to each, both at once, checks what was read, locks the keys, and syncs an intent
//    on all three disks. An intent names every owner, so the transaction is committed as soon as
//    all are durable, and no decision has to be written. The caller is answered here.
// 3. Each owner is told the outcome, and does not answer. That shares a frame with the next request
//    and a sync with the next batch, since a crash would leave the intents to tell the same.
// So the caller waits for two round trips to the owners, one to their copies and one round of
// syncs. Within one owner, step 2 writes the values themselves and there is no step 3.
import { ownerOf } from './ranges.js'

/** `prepare` takes a part to the owner of its keys, and resolves to that owner's vote. */
export function updater(links, get, prepare) {
  let lastId = 0
  async function attempt(keys, change) {
    const before = await Promise.all(keys.map(get))
    const after = change(before)
    const id = ++lastId
    const owners = [...new Set(keys.map(ownerOf))]
    const votes = await Promise.all(
      owners.map(owner => {
        const its = list => list.filter((_, i) => ownerOf(keys[i]) === owner)
        return prepare({ id, owners, keys: its(keys), before: its(before), after: its(after) })
      })
    )
    const isCommitted = votes.every(Boolean)
    // A stream keeps its order, so no later read of this client gets there first.
    if (owners.length > 1)
      owners.forEach((owner, i) => votes[i] && links[owner].tell('resolve', [id, isCommitted]))
    return isCommitted
  }
  return async (keys, change) => {
    while (!(await attempt(keys, change)));
  }
}
