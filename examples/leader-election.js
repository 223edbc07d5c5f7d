// Three workers, of which one at a time does a job. In life, each is a process with its own client.
import { connect, createPeer } from 'rangemesh'

const peer = await createPeer()

async function work(name) {
  const db = await connect(peer.invite)
  // This waits until every earlier candidate has stepped down, or has been dead for the ttl.
  const { token, signal, release } = await db.lock('scheduler', { ttl: 5000 })
  try {
    await db.put('leader', name, { signal })
    for (let jobs = 0; jobs < 2; jobs++) {
      // A leader can be paused between two lines. The token keeps such a one from doing harm.
      await db.transaction(
        async tx => {
          if (Number((await tx.get('term')) ?? 0) > token)
            throw new Error('There is a newer leader')
          tx.put('term', String(token))
          await tx.increment('jobs')
        },
        { signal }
      )
    }
  } finally {
    await release()
    await db.close()
  }
}

// Anyone can follow who leads.
const leaders = await peer.watch({ prefix: 'leader', initial: true })
const workers = ['ada', 'bob', 'cy'].map(work)
const seen = []
for await (const { type, value } of leaders) {
  if (type === 'put' && seen.push(value) === workers.length) break
}
await Promise.all(workers)
console.log(`each led once: ${seen.sort().join(', ')}`)
console.log(`${await peer.get('jobs')} jobs were done in ${await peer.get('term')} terms`)
await peer.close()
