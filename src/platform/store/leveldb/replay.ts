// If LevelDB cannot read a log as it opens, for lack of a file descriptor say, it notes that in
// `LOG`, goes on without those writes, and deletes the log.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Level } from './checked-iterator.js'
import { Cursor } from './cursor.js'
import { readLog } from './log.js'

/** A sequence number and a count. */
const BATCH_HEADER_BYTES = 12
const PUT = 1
const AS_BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

/** Whether the LevelDB that has just opened says that it has read its logs. */
export async function hasReplayed(location: string): Promise<boolean> {
  const notes = await readFile(join(location, 'LOG'), 'latin1').catch(() => '')
  return notes.includes('Recovering log') && !/ignoring error/i.test(notes)
}

/** Makes the writes of `logs` again, oldest first. That changes nothing if they are all there. */
export async function replay(db: Level, logs: readonly Buffer[]): Promise<void> {
  const batch = db.batch()
  for (const fragments of logs.flatMap(log => [...readLog(log, true)])) {
    const writes = new Cursor(Buffer.concat(fragments).subarray(BATCH_HEADER_BYTES))
    const bytes = (): Buffer => writes.take(writes.varint())
    while (!writes.done) {
      if (writes.byte() === PUT) batch.put(bytes(), bytes(), AS_BYTES)
      else batch.del(bytes(), AS_BYTES)
    }
  }
  await batch.write({ sync: true })
}
