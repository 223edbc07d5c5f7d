// A job queue with leases and retries. A job may be begun more than once, but what it writes in
// `finish` is written exactly once.
export function jobQueue(db, { leaseMs = 5000, maxAttempts = 10 } = {}) {
  const jobs = db.space('jobs', { keys: 'tuple', values: 'json' })

  /** Safe to repeat, since a job that has been added before is left alone. */
  const add = (id, job) =>
    jobs.transaction(async tx => {
      const known = await tx.getMany([
        ['open', id],
        ['closed', id]
      ])
      if (known.every(it => it === undefined)) tx.put(['open', id], { id, job, attempt: 0 })
    })

  /** Resolves to `{ id, job, attempt }`, or to undefined if no job is free. */
  const take = () =>
    jobs.transaction(async tx => {
      for await (const { key, value } of tx.scan({ prefix: ['open'] })) {
        if (await tx.get(['lease', value.id])) continue
        if (value.attempt === maxAttempts) {
          close(tx, value.id, 'failed')
          continue
        }
        const taken = { ...value, attempt: value.attempt + 1 }
        tx.put(key, taken)
        // If the worker dies or the job throws, this expires, and the job is taken again.
        tx.put(['lease', value.id], true, { ttl: leaseMs })
        return taken
      }
    })

  /** Resolves to false if the job has passed to another worker. Then `write` is not applied. */
  const finish = ({ id, attempt }, write) =>
    jobs.transaction(async tx => {
      if ((await tx.get(['open', id]))?.attempt !== attempt) return false
      await write(tx)
      close(tx, id, 'done')
      return true
    })

  function close(tx, id, outcome) {
    tx.delete(['open', id])
    tx.delete(['lease', id])
    tx.put(['closed', id], outcome)
  }

  return { add, take, finish, left: () => jobs.count({ prefix: ['open'] }) }
}
