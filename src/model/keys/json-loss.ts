// JSON writes what it does not know as `{}` or `null`, and says nothing.
import { isDate, tagOf } from '../../built-ins.js'

/** Their contents are lost, even if a subclass adds a field that JSON does write. */
const OPAQUE = new Set(['Map', 'Set', 'WeakMap', 'WeakSet', 'Promise'])

/** What `value` is and what to do, if nothing of it is in `text`, its JSON. */
export function lossOf(value: unknown, text: string): string | undefined {
  if (typeof value === 'number' && text === 'null') return `${value}. Store a finite number.`
  if (typeof value !== 'object' || value === null) return undefined
  if (text === 'null' && isDate(value)) return 'an invalid Date. Store a valid one, or null.'
  if (!('toJSON' in value) || typeof value.toJSON !== 'function') return lossOfObject(value, text)
  if (text !== '{}') return undefined
  return lossOfObject((value as { toJSON: (key: string) => object }).toJSON(''), text)
}

function lossOfObject(value: object, text: string): string | undefined {
  const tag = tagOf(value)
  const isBlank = text === '{}' && hidesContents(value, tag)
  if (!isBlank && !OPAQUE.has(tag)) return undefined
  if (tag === 'Promise') return 'a Promise. Await it first.'
  const kind = tag === 'Object' ? 'an iterable' : `of the type ${tag}`
  return `${kind}. Convert it to an array, a plain object or a string first.`
}

function hidesContents(value: object, tag: string): boolean {
  // JSON writes the elements of a typed array, so this one is just empty.
  if (ArrayBuffer.isView(value) && tag !== 'DataView') return false
  return tag !== 'Object' || Symbol.iterator in value || Symbol.asyncIterator in value
}
