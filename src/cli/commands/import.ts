import type { Command } from 'commander'
import type { Entry } from '../../api.js'
import { addFileFlags, type FileFlags } from '../../files/flags.js'
import { examples, nameList } from '../flags.js'
import { loadWithProgress } from '../loading.js'
import { meshCommand, type MeshFlags, withMesh } from '../mesh.js'
import { note, printResult } from '../output.js'
import { counted } from '../text.js'

interface ImportFlags extends MeshFlags, FileFlags { key: string[], value?: string, prefix?: string }

function summary (rows: number, repeated: number): string {
  if (repeated === 0) return `Wrote ${counted(rows, 'row')}.`
  return `Wrote ${counted(rows, 'row')} to ${counted(rows - repeated, 'key')}: ${counted(repeated, 'row')} repeated an earlier key, and the last value stands.`
}

async function importFile (path: string, flags: ImportFlags): Promise<void> {
  const [{ openRows }, { toEntry }, { Repeats }] = await Promise.all([
    import('../../files/reader.js'), import('../../files/entries.js'), import('../../files/repeats.js')
  ])
  await withMesh(flags, async (mesh, call) => {
    const wanted = flags.value === undefined ? flags.key : [...flags.key, flags.value]
    const file = await openRows(path, { ...flags, wanted, notice: note, signal: call.signal }).catch((error: unknown) => {
      note('Nothing was written.')
      throw error
    })
    const repeats = new Repeats()
    let fault: Error | undefined

    // A bad row ends the entries instead of failing the load, so that exactly the rows above it are written.
    async function * entries (): AsyncGenerator<Entry> {
      try {
        for await (const row of file.rows) {
          const entry = toEntry(row, flags)
          repeats.add(entry.key)
          yield entry
        }
      } catch (error) {
        fault = error as Error
      }
    }

    const rows = await loadWithProgress(mesh, entries(), call, 'row', file.share)
    const repeated = repeats.finish()
    if (fault === undefined) return await printResult(flags, { rows, keys: rows - repeated, repeated }, summary(rows, repeated))
    note(rows === 0 ? 'Nothing was written.' : `${summary(rows, repeated)} The rest of the file was not read. It is safe to run the command again.`)
    throw fault
  })
}

export function register (program: Command): void {
  addFileFlags(meshCommand(program, 'import <file>')
    .description('load a CSV, TSV, JSON or JSON Lines file; - is standard input')
    .requiredOption('--key <columns>', 'the columns that make the key, which joins them with /', nameList)
    .option('--value <column>', 'the column to store (default: the whole row, as JSON)')
    .option('--prefix <text>', 'put this before every key'))
    .addHelpText('after', examples(
      'rangemesh import cities.csv --key country,name --dir ./data',
      'rangemesh import prices.csv --key sku --value price --prefix price/',
      'gunzip -c events.jsonl.gz | rangemesh import - --key time,id'
    ))
    .action(importFile)
}
