import type { Entry } from '../../../api.js'
import { toEntry } from '../../files/entries.js'
import type { Hints } from '../../files/hints.js'
import { openRows } from '../../files/reader.js'
import { Repeats } from '../../files/repeats.js'
import { ColumnsSeen, noteColumns } from '../columns-taken.js'
import { loadWithProgress } from '../loading.js'
import type { SpaceFlags } from '../mesh-flags.js'
import { withSpace } from '../mesh.js'
import { note, printResult } from '../output.js'
import { counted } from '../text.js'

interface ImportFlags extends SpaceFlags, Hints {
  key: string[]
  value?: string
  prefix?: string
}

function summary(rows: number, repeated: number): string {
  if (repeated === 0) return `Wrote ${counted(rows, 'row')}.`
  return `Wrote ${counted(rows, 'row')} to ${counted(rows - repeated, 'key')}: ${counted(repeated, 'row')} repeated an earlier key, and the last value stands.`
}

export async function importFile(path: string, flags: ImportFlags): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const wanted = flags.value === undefined ? flags.key : [...flags.key, flags.value]
    const file = await openRows(path, {
      ...flags,
      wanted,
      sheetAsText: true,
      notice: note,
      signal: call.signal
    }).catch((error: unknown) => {
      note('Nothing was written.')
      throw error
    })
    const repeats = new Repeats()
    const columns = new ColumnsSeen(file.header)
    let fault: Error | undefined

    // A bad row ends the entries instead of failing the load, so that exactly the rows above it are
    // written.
    async function* entries(): AsyncGenerator<Entry> {
      try {
        for await (const row of file.rows) {
          const entry = toEntry(row, flags)
          repeats.add(entry.key)
          columns.see(row)
          yield entry
        }
      } catch (error) {
        fault = error as Error
      }
    }

    const rows = await loadWithProgress(space, entries(), call, 'row', file.share)
    const repeated = repeats.finish()
    const wrote = summary(rows, repeated)
    if (fault === undefined) {
      await printResult(flags, { rows, keys: rows - repeated, repeated }, wrote)
      return await noteColumns(columns.list())
    }
    if (rows === 0) note('Nothing was written.')
    else note(`${wrote} The rest of the file was not read. It is safe to run the command again.`)
    throw fault
  })
}
