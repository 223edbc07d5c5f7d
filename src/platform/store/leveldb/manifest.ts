import { Cursor, Damage } from './cursor.js'
import { readLog } from './log.js'

/**
 * The files that LevelDB needs: tables by number, with their sizes, and every log from `firstLog`
 * on.
 */
interface Manifest {
  tables: Map<number, number>
  firstLog: number
}

export const TAG = {
  comparator: 1,
  log: 2,
  nextFile: 3,
  lastSequence: 4,
  compactPointer: 5,
  deletedFile: 6,
  newFile: 7,
  previousLog: 9
}

export const LOG = /^\d+\.log$/

export function fileName(number: number, extension: string): string {
  return `${String(number).padStart(6, '0')}.${extension}`
}

export function readManifest(bytes: Buffer, mayBeTorn: boolean): Manifest {
  const manifest: Manifest = { tables: new Map(), firstLog: -1 }
  for (const fragments of readLog(bytes, mayBeTorn)) {
    const edit = new Cursor(Buffer.concat(fragments))
    while (!edit.done) applyField(manifest, edit)
  }
  if (manifest.firstLog < 0) throw new Damage('names no log')
  return manifest
}

function applyField(manifest: Manifest, edit: Cursor): void {
  const tag = edit.varint()
  // Every field starts with a number: a length, a level, or its value.
  const first = edit.varint()
  switch (tag) {
    case TAG.log:
      manifest.firstLog = first
      break
    case TAG.comparator:
      edit.take(first)
      break
    case TAG.compactPointer:
      edit.take(edit.varint())
      break
    case TAG.deletedFile:
      manifest.tables.delete(edit.varint())
      break
    case TAG.newFile:
      manifest.tables.set(edit.varint(), edit.varint())
      // Its smallest and largest keys.
      edit.take(edit.varint())
      edit.take(edit.varint())
      break
    case TAG.nextFile:
    case TAG.lastSequence:
    case TAG.previousLog:
      break
    default:
      throw new Damage(`holds the unknown field ${tag}`)
  }
}
