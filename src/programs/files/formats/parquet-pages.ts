// Unpacks the pages of a Parquet file, and makes the checks that hyparquet leaves out. It documents
// no way to the header of a page, which has the checksum, so its version is pinned.
import { crc32, gunzipSync } from 'node:zlib'
import type { AsyncBuffer, ColumnChunk, Compressors, PageHeader } from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import { parquetHeader } from 'hyparquet/src/column.js'
import { notRead } from './parquet-schema.js'

type Unpack = (packed: Uint8Array, length: number) => Uint8Array

/** The library's LZ4 fails at a page of no bytes, as a column of nulls has for a dictionary. */
function unlessEmpty(unpack: Unpack): Unpack {
  return (packed, length) => (length === 0 ? new Uint8Array() : unpack(packed, length))
}

export const CODECS: Compressors = {
  ...compressors,
  // Unlike the library's, Node's checks the sum that gzip carries.
  GZIP: unlessEmpty((packed, length) => gunzipSync(packed, { maxOutputLength: length })),
  LZ4: unlessEmpty(compressors.LZ4!),
  LZ4_RAW: unlessEmpty(compressors.LZ4_RAW!)
}

/** No checksum covers a header, and hyparquet loops for ever on one that lacks a count. */
function isComplete(header: PageHeader): boolean {
  const { data_page_header: v1, data_page_header_v2: v2, dictionary_page_header: words } = header
  const counts = [header.compressed_page_size, header.uncompressed_page_size]
  for (const part of [v1, v2, words]) if (part) counts.push(part.num_values)
  if (v2)
    counts.push(v2.num_nulls, v2.definition_levels_byte_length, v2.repetition_levels_byte_length)
  return counts.every(count => Number.isInteger(count) && count >= 0)
}

export async function checkPages(file: AsyncBuffer, chunk: ColumnChunk): Promise<void> {
  const { meta_data: column } = chunk
  if (column === undefined) throw new Error('a column has no metadata')
  const { path_in_schema: path, codec } = column
  if (chunk.crypto_metadata !== undefined) {
    throw notRead(path, 'is encrypted', 'Write the file without encryption.')
  }
  if (chunk.file_path) {
    throw notRead(path, 'lies in another file', `Import ${JSON.stringify(chunk.file_path)}.`)
  }
  if (codec !== 'UNCOMPRESSED' && !(codec in CODECS)) {
    throw notRead(
      path,
      `is compressed with ${codec ?? 'an unknown codec'}`,
      'Use Snappy or Zstandard.'
    )
  }
  const name = JSON.stringify(path.join('.'))
  const start = Number(column.dictionary_page_offset || column.data_page_offset)
  const bytes = await file.slice(start, start + Number(column.total_compressed_size))
  const reader = { view: new DataView(bytes), offset: 0 }
  for (let values = 0; values < column.num_values && reader.offset < bytes.byteLength;) {
    const header = parquetHeader(reader)
    if (!isComplete(header)) throw new Error(`a page of ${name} has a damaged header`)
    const page = new Uint8Array(bytes, reader.offset, header.compressed_page_size)
    if (header.crc !== undefined && header.crc >>> 0 !== crc32(page)) {
      throw new Error(`a page of ${name} does not match its checksum`)
    }
    reader.offset += page.length
    values += (header.data_page_header ?? header.data_page_header_v2)?.num_values ?? 0
  }
}
