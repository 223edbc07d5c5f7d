// Saves text or bytes as a file, and reads it as the imports do.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { openTyped } from '../../dist/programs/files/typed.js'
import { workspace } from './command-line.js'

/** Call it inside `describe`. `notes` is all that was noted, a line for each. */
export function typedFiles() {
  const path = workspace()
  async function read(contents, options) {
    writeFileSync(path('file'), contents)
    const notes = []
    const file = await openTyped(path('file'), { ...options, notice: line => notes.push(line) })
    const rows = []
    for await (const { values } of file.rows) rows.push(values)
    return { rows, columns: file.columns, types: file.types, notes: notes.join('\n') }
  }
  const refuses = (contents, message, options) =>
    assert.rejects(read(contents, options), { code: 'INVALID_ARGUMENT', message })
  return { read, refuses }
}
