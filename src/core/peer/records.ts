import * as v from 'valibot'
import { RangemeshError } from '../../errors.js'
import { NO_WRITES, type RecordWrite, type Store } from '../runtime/store.js'

/** A record is this format version, then JSON. */
const FORMAT = '1'

export function record(name: string, value: unknown): RecordWrite {
  return [name, FORMAT + JSON.stringify(value)]
}

export function parseRecord<T>(shape: v.GenericSchema<unknown, T>, name: string, text: string): T {
  if (/^\d+[[{]/.test(text) && !text.startsWith(FORMAT + '{') && !text.startsWith(FORMAT + '[')) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      'This directory was written by a newer rangemesh. Upgrade to open it.'
    )
  }
  try {
    if (!text.startsWith(FORMAT)) throw new TypeError('No format version')
    return v.parse(shape, JSON.parse(text.slice(FORMAT.length)))
  } catch (cause) {
    throw damagedRecord(name, cause)
  }
}

/**
 * A record with bytes that follow its JSON as they are, after a line break. Inside it, each byte
 * below 0x20 would take six, and tuples are full of those.
 */
export function recordWithTail(name: string, head: unknown, tail: string): RecordWrite {
  return [name, `${FORMAT}${JSON.stringify({ head, length: tail.length })}\n${tail}`]
}

export function parseRecordWithTail<T>(
  head: v.GenericSchema<unknown, T>,
  name: string,
  text: string
): [head: T, tail: string] {
  // JSON has no line break of its own.
  const [json] = text.split('\n', 1)
  const tail = text.slice(json.length + 1)
  const shape = v.object({ head, length: v.literal(tail.length) })
  return [parseRecord(shape, name, json).head, tail]
}

export function damagedRecord(name: string, cause: unknown): RangemeshError {
  return damaged(`its record ${JSON.stringify(name.slice(0, 40))} cannot be read`, cause)
}

export function damaged(how: string, cause?: unknown): RangemeshError {
  return new RangemeshError(
    'CORRUPT',
    `This peer's data is damaged: ${how}. Move its directory aside and join the mesh again; the other peers then rebuild it.`,
    { cause }
  )
}

export async function readRecords<T>(
  store: Store,
  prefix: string,
  shape: v.GenericSchema<unknown, T>
): Promise<Array<[name: string, value: T]>> {
  return (await store.records(prefix)).map(([name, text]) => [name, parseRecord(shape, name, text)])
}

/** No other record's name may start with `name`. */
export async function readRecord<T>(
  store: Store,
  name: string,
  shape: v.GenericSchema<unknown, T>
): Promise<T | undefined> {
  return (await readRecords(store, name, shape)).at(0)?.[1]
}

/** Resolves once these records, and all that was written before them, are on disk. */
export function save(store: Store, ...records: RecordWrite[]): Promise<void> {
  return store.write(NO_WRITES, records)
}
