// Rows from a Parquet file, with hyparquet. It holds the columns of one row group at a time.
import {
  type AsyncBuffer,
  asyncBufferFromFile,
  type ColumnData,
  type FileMetaData,
  parquetMetadataAsync,
  parquetRead,
  parquetSchema,
  type RowGroup
} from 'hyparquet'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import type { ReadOptions } from '../hints.js'
import { badLine, type Cell, type Row, type RowFile } from '../row.js'
import { checkPages, CODECS } from './parquet-pages.js'
import { bareMetadata, type Field, fieldsOf } from './parquet-schema.js'

type Values = Generator<unknown, void>

function unreadable(error: unknown): never {
  if (error instanceof RangemeshError) throw error
  throw invalid(
    `The Parquet file cannot be read (${messageOf(error)}). Use another copy, or save it as CSV.`
  )
}

async function readFooter(file: AsyncBuffer): Promise<{ metadata: FileMetaData; fields: Field[] }> {
  const metadata = await parquetMetadataAsync(file)
  return { metadata, fields: fieldsOf(parquetSchema(metadata)) }
}

function* valuesIn(chunks: ColumnData[]): Values {
  for (const { columnData } of chunks.sort((a, b) => a.rowStart - b.rowStart)) yield* columnData
}

async function readGroup(
  file: AsyncBuffer,
  metadata: FileMetaData,
  group: RowGroup,
  fields: Field[]
): Promise<Values[]> {
  const chunks = new Map(fields.map(({ at }): [string, ColumnData[]] => [String(at), []]))
  await parquetRead({
    file,
    metadata: bareMetadata(metadata, group),
    columns: [...chunks.keys()],
    compressors: CODECS,
    utf8: false,
    // For INT96, which hyparquet converts whatever the metadata says.
    parsers: { timestampFromNanoseconds: ticks => ticks },
    onChunk: chunk => chunks.get(chunk.columnName)?.push(chunk)
  })
  return [...chunks.values()].map(valuesIn)
}

function cellOf({ name, toCell }: Field, value: unknown, line: number): Cell {
  try {
    return toCell(value)
  } catch (error) {
    throw badLine(
      line,
      `the column ${JSON.stringify(name)} cannot be read (${messageOf(error)}). Use another copy, or write the file again.`
    )
  }
}

export async function openParquet(path: string, options: ReadOptions): Promise<RowFile> {
  if (options.sheet !== undefined) throw invalid('This file has no sheets. Leave out --sheet.')
  const file = await asyncBufferFromFile(path)
  const { metadata, fields } = await readFooter(file).catch(unreadable)
  let line = 0

  async function* rowsOf(chosen: Field[]): AsyncGenerator<Row> {
    line = 0
    for (const group of metadata.row_groups) {
      const end = line + Number(group.num_rows)
      if (end === line) continue
      for (const chunk of group.columns) await checkPages(file, chunk).catch(unreadable)
      const columns = await readGroup(file, metadata, group, chosen).catch(unreadable)
      while (line < end) {
        options.signal?.throwIfAborted()
        line++
        const cells = new Map<string, Cell>()
        chosen.forEach((field, at) => {
          cells.set(field.name, cellOf(field, columns[at].next().value, line))
        })
        yield { line, cells }
      }
    }
  }

  // Bytes are text only if their whole column is, which their converters learn by seeing it.
  const unmarked = fields.filter(({ hasBytes }) => hasBytes)
  const trial = rowsOf(unmarked)
  while (unmarked.length > 0 && (await trial.next()).done !== true);

  const share = (): number => line / Math.max(Number(metadata.num_rows), 1)
  return { header: fields.map(({ name }) => name), hasTypes: true, rows: rowsOf(fields), share }
}
