// A workbook keeps the text of all its cells in one list, which may be larger than memory.
import { closeSync, openSync, readSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratchDir } from '../source.js'

const MEMORY_BYTES = 16 * 1024 * 1024
/** What a string costs in memory, beside its characters. */
const STRING_BYTES = 32
const OFFSET_BYTES = 6

/** The first are in memory. The rest are in one temporary file, and their ends in another. */
export class SharedStrings {
  readonly #first: string[] = []
  #room: number
  #files: { text: number; ends: number } | undefined
  #spilled = 0
  #spilledBytes = 0

  constructor(memoryBytes = MEMORY_BYTES) {
    this.#room = memoryBytes
  }

  add(text: string): void {
    const bytes = Buffer.from(text)
    this.#room -= 2 * text.length + STRING_BYTES
    if (this.#room >= 0) {
      // A copy, since a slice would keep its whole chunk of the file alive.
      this.#first.push(bytes.toString())
      return
    }
    this.#files ??= openFiles()
    const end = Buffer.alloc(OFFSET_BYTES)
    end.writeUIntLE((this.#spilledBytes += bytes.length), 0, OFFSET_BYTES)
    writeFileSync(this.#files.text, bytes)
    writeFileSync(this.#files.ends, end)
    this.#spilled++
  }

  at(index: number): string | undefined {
    const place = index - this.#first.length
    if (place < 0) return this.#first[index]
    if (this.#files === undefined || !(place < this.#spilled)) return undefined
    const ends = Buffer.alloc(2 * OFFSET_BYTES)
    readSync(this.#files.ends, ends, 0, ends.length, place * OFFSET_BYTES)
    const start = ends.readUIntLE(0, OFFSET_BYTES)
    const bytes = Buffer.allocUnsafe(ends.readUIntLE(OFFSET_BYTES, OFFSET_BYTES) - start)
    readSync(this.#files.text, bytes, 0, bytes.length, start)
    return bytes.toString()
  }

  close(): void {
    for (const file of Object.values(this.#files ?? {})) closeSync(file)
    this.#files = undefined
  }
}

function openFiles(): { text: number; ends: number } {
  const dir = scratchDir()
  const ends = openSync(join(dir, 'ends'), 'w+')
  // Each string starts where the one before it ends, and the first at zero.
  writeFileSync(ends, Buffer.alloc(OFFSET_BYTES))
  return { text: openSync(join(dir, 'text'), 'w+'), ends }
}
