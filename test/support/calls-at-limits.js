import assert from 'node:assert/strict'

const MiB = 1024 * 1024
const keyOf = i => String(i).padStart(6, '0')
const keys = (count, name = keyOf) => Array.from({ length: count }, (_, i) => name(i))
const puts = (keys, value) => keys.map(key => ({ type: 'put', key, value }))
const entries = (keys, value) => keys.map(key => ({ key, value }))

/**
 * Every kind of call, as large as it may be. Each leans on those before it, and checks its result.
 */
export function callsAtTheirLimits(db) {
  const [small, long, large] = ['small', 'long', 'large'].map(name => db.space(name))
  const longKeys = keys(4000, i => keyOf(i) + 'é'.repeat(2045))
  const patient = { timeout: 120_000 }
  return {
    async 'a transaction that reads 100,000 keys, half of them loaded since it began'() {
      // A move would lose the history that the reads are checked against.
      await db.configure({ slack: 1_000_000 })
      let runs = 0
      await small.transaction(async tx => {
        await tx.get('first')
        if (++runs === 1) await small.load(entries(keys(50_000), 'old'))
        tx.put('first', String((await tx.getMany(keys(99_999))).filter(Boolean).length))
      }, patient)
      assert.equal(await small.get('first'), '50000')
      await db.configure({ slack: 64 })
    },
    async 'a batch of 250,000 writes and 64 MiB'() {
      await small.batch(puts(keys(250_000), 'x'.repeat(256)))
      assert.equal(await small.count(), 250_001)
    },
    async 'a batch of 10,000 writes whose first key takes 4 KiB'() {
      await small.batch(
        puts([' ' + 'é'.repeat(2047), ...keys(9999, i => keyOf(240_000 + i))], 'new')
      )
      assert.equal(await small.get(keyOf(249_998)), 'new')
    },
    async 'a transaction that scans 250,000 keys'() {
      await small.transaction(
        async tx => tx.put('first', String((await tx.scan().toArray()).length)),
        patient
      )
      assert.equal(await small.get('first'), '250002')
    },
    async 'a clear of 250,000 keys, watched'() {
      const watch = await small.watch({ gte: keyOf(249_999), lte: keyOf(249_999) })
      await small.clear()
      for await (const change of watch) return assert.equal(change.type, 'delete')
    },
    async 'a transaction that reads and writes 4,000 keys of 4 KiB'() {
      await long.transaction(async tx => {
        await tx.getMany(longKeys)
        for (const key of longKeys) tx.put(key, '')
      }, patient)
      assert.equal(await long.count(), longKeys.length)
    },
    async 'a batch of 63 values of 1 MiB'() {
      await large.batch(puts(keys(63), 'é'.repeat(MiB / 2)))
      assert.equal(await large.count(), 63)
    },
    async 'a load of 300 values of 1 MiB'() {
      assert.equal(await large.load(entries(keys(300), 'x'.repeat(MiB))), 300)
    },
    async '300 gets and 300 scans of 1 MiB at once'() {
      const lengths = await Promise.all(
        keys(300).flatMap(key => [
          large.get(key, patient).then(value => value.length),
          large
            .scan({ gte: key, limit: 1 }, patient)
            .toArray()
            .then(([{ value }]) => value.length)
        ])
      )
      assert.deepEqual(new Set(lengths), new Set([MiB]))
    },
    async '300 deletes of 1 MiB at once'() {
      await Promise.all(keys(300).map(key => large.delete(key)))
      assert.equal(await large.count(), 0)
    }
  }
}
