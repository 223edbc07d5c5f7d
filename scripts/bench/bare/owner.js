// What a process does with the calls for its own third of the keys.
import { RECORDS } from './ranges.js'
import { packStrings, unpackStrings } from './strings.js'

export function ownerHandlers(self, disk, copies) {
  const locked = new Set()
  const intents = new Map()
  /** What committed intents write waits in `due` for the next batch, and is read from here. */
  const unwritten = new Map()
  const due = []
  const read = key => unwritten.get(key) ?? disk.get(key)

  /** The copies get the bytes as they came, and all three sync at once. */
  const replicate = bytes =>
    Promise.all([...copies.map(copy => copy.ask('copy', bytes)), disk.write(bytes)])

  /** Takes packed keys and values, in turn, and puts what is due into the same sync. */
  async function write(bytes) {
    const carried = due.splice(0)
    await Promise.all([carried.length > 0 && replicate(packStrings(carried)), replicate(bytes)])
    for (let i = 0; i < carried.length; i += 2)
      if (unwritten.get(carried[i]) === carried[i + 1]) unwritten.delete(carried[i])
  }

  const flush = () => unwritten.size > 0 && write(packStrings([]))
  const recordKey = id => `${RECORDS}${id}/${self}`
  const unlock = ({ keys }) => keys.forEach(key => locked.delete(key))

  return {
    write,
    get: keys => unpackStrings(keys).map(read),
    async scan(range) {
      await flush()
      return packStrings(await disk.scan(range))
    },
    async count(range) {
      await flush()
      return disk.count(range)
    },
    async increment(keys) {
      const latest = new Map()
      const sums = keys.map(key => {
        const sum = Number(latest.get(key) ?? read(key)) + 1
        latest.set(key, String(sum))
        return sum
      })
      await write(packStrings([...latest].flat()))
      return sums
    },
    /** Resolves to a vote on each part. transaction.js has the protocol. */
    async prepare(parts) {
      const writes = []
      const whole = []
      const votes = parts.map(part => {
        const { id, owners, keys, before, after } = part
        if (keys.some((key, i) => locked.has(key) || read(key) !== before[i])) return false
        for (const key of keys) locked.add(key)
        if (owners.length === 1) {
          whole.push(part)
          keys.forEach((key, i) => writes.push(key, after[i]))
        } else {
          intents.set(id, part)
          writes.push(recordKey(id), JSON.stringify([owners, keys, after]))
        }
        return true
      })
      if (writes.length > 0) await write(packStrings(writes))
      whole.forEach(unlock)
      return votes
    },
    resolve([id, isCommitted]) {
      const intent = intents.get(id)
      intents.delete(id)
      unlock(intent)
      // The outcome stays, for an owner that has lost its own in a crash.
      due.push(recordKey(id), isCommitted ? 'committed' : 'aborted')
      if (!isCommitted) return
      intent.keys.forEach((key, i) => {
        unwritten.set(key, intent.after[i])
        due.push(key, intent.after[i])
      })
    }
  }
}
