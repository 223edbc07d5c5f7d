// A job queue with a bug. It passes any test in which one worker runs at a time.
export function naiveQueue(db, { leaseMs = 5000 } = {}) {
  const jobs = db.space('jobs', { keys: 'tuple', values: 'json' })
  return {
    add: (id, job) => jobs.compareAndSet(['open', id], undefined, { id, job }),
    async take() {
      for await (const { value } of jobs.scan({ prefix: ['open'] })) {
        // Two workers can both find no lease before either has written one.
        if (await jobs.get(['lease', value.id])) continue
        await jobs.put(['lease', value.id], true, { ttl: leaseMs })
        return value
      }
    },
    finish: ({ id }, write) =>
      jobs.transaction(async tx => {
        await write(tx)
        tx.delete(['open', id])
      }),
    left: () => jobs.count({ prefix: ['open'] })
  }
}
