// The XML files inside a workbook, which is a zip archive. Each is read as a stream.
import { crc32 } from 'node:zlib'
import { SaxesParser } from 'saxes'
import { type Entry, openPromise, type ZipFile } from 'yauzl'
import { invalid, messageOf, RangemeshError } from '../../../errors.js'
import { MAX_ROW_CHARS } from '../row.js'

const MAX_ENTRIES = 20_000

export type Attributes = Record<string, string | undefined>

/** Names come without their prefixes, which differ between the programs that write workbooks. */
export interface XmlListener {
  open?: (name: string, attributes: Attributes) => void
  text?: (text: string) => void
  close?: (name: string) => void
}

export function damaged(error: unknown): RangemeshError {
  if (error instanceof RangemeshError) return error
  return invalid(`The workbook is damaged or cut short (${messageOf(error)}). Use another copy.`)
}

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1)
}

export class Archive {
  readonly #zip: ZipFile
  readonly #entries: Map<string, Entry>
  readonly #signal: AbortSignal | undefined

  private constructor(zip: ZipFile, entries: Map<string, Entry>, signal?: AbortSignal) {
    this.#zip = zip
    this.#entries = entries
    this.#signal = signal
  }

  static async open(path: string, signal?: AbortSignal): Promise<Archive> {
    try {
      const zip = await openPromise(path, { autoClose: false })
      const entries = new Map<string, Entry>()
      for await (const entry of zip.eachEntry()) {
        if (entries.set(entry.fileName.toLowerCase(), entry).size === MAX_ENTRIES) break
      }
      return new Archive(zip, entries, signal)
    } catch (error) {
      throw damaged(error)
    }
  }

  has(name: string): boolean {
    return this.#entries.has(name.toLowerCase())
  }

  /** Yields the share that has been read, after each chunk that `listener` has heard. */
  async *stream(name: string, listener: XmlListener): AsyncGenerator<number> {
    const entry = this.#entries.get(name.toLowerCase())
    if (entry === undefined) throw damaged(`it lacks ${name}`)
    const parser = new SaxesParser()
    let sinceTag = 0
    parser.on('opentag', tag => {
      sinceTag = 0
      listener.open?.(localName(tag.name), tag.attributes)
    })
    parser.on('closetag', tag => listener.close?.(localName(tag.name)))
    parser.on('text', text => listener.text?.(text))
    parser.on('cdata', text => listener.text?.(text))
    const decoder = new TextDecoder('utf-8', { fatal: true })
    let [read, checksum] = [0, 0]
    try {
      for await (const chunk of (await this.#zip.openReadStreamPromise(
        entry
      )) as AsyncIterable<Buffer>) {
        if ((sinceTag += chunk.length) > MAX_ROW_CHARS) throw damaged('a cell has no end')
        parser.write(decoder.decode(chunk, { stream: true }))
        // yauzl leaves this check to its caller.
        checksum = crc32(chunk, checksum)
        read += chunk.length
        if (read === entry.uncompressedSize && checksum !== entry.crc32) {
          throw damaged(`${name} does not match its checksum`)
        }
        yield read / entry.uncompressedSize
        this.#signal?.throwIfAborted()
      }
      parser.close()
    } catch (error) {
      throw this.#signal?.aborted === true ? error : damaged(error)
    }
  }

  async read(name: string, listener: XmlListener): Promise<void> {
    const chunks = this.stream(name, listener)
    while ((await chunks.next()).done !== true);
  }

  close(): void {
    this.#zip.close()
  }
}
