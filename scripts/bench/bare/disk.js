import { ClassicLevel } from 'classic-level'
import { LEVELDB_SIZES } from '../../../dist/platform/store/limits.js'
import { batched } from './batched.js'
import { unpackStrings } from './strings.js'

/** A LevelDB with rangemesh's sizes. */
export async function openDisk(dir) {
  const db = new ClassicLevel(dir, LEVELDB_SIZES)
  await db.open()
  return {
    get: key => db.getSync(key),
    /** Takes packed keys and values, in turn. What comes during one sync shares the next. */
    write: batched(packs => {
      const batch = db.batch()
      for (const strings of packs.map(unpackStrings))
        for (let i = 0; i < strings.length; i += 2) batch.put(strings[i], strings[i + 1])
      return batch.write({ sync: true })
    }),
    /** Keys and values, in turn. */
    async scan(range) {
      const strings = []
      for (const [key, value] of await db.iterator(range).all()) strings.push(key, value)
      return strings
    },
    async count(range) {
      const keys = db.keys({ ...range, highWaterMarkBytes: 2 ** 20 })
      while ((await keys.nextv(10_000)).length > 0);
      await keys.close()
      return keys.count
    }
  }
}
