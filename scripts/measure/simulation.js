import { simulate } from '../../dist/programs/testing/index.js'

/** The time for a simulated minute of five peers, with a put and a get every `gapMs`. */
export async function simulation(gapMs = 100) {
  const [wallMs, cpuMs] = [[], []]
  for (let seed = 1; seed <= 5; seed++) {
    const [start, cpu] = [performance.now(), process.cpuUsage()]
    await simulate({ seed, peers: 5 }, async world => {
      const db = await world.connect()
      for (let i = 0; world.now() < 60_000; i++) {
        await Promise.all([db.put(`key/${i % 50}`, 'value'), db.get('key/0'), world.sleep(gapMs)])
      }
    })
    wallMs.push(performance.now() - start)
    cpuMs.push(process.cpuUsage(cpu).user / 1000)
  }
  return { wallMs, cpuMs }
}
