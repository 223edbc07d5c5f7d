// JSON leaves out what it does not know, or writes it as `{}` or `null`, and says nothing. This
// walks a value as `JSON.stringify` will: a replacer could do the same, but is far slower.
import { isDate, isError, tagOf } from '../../built-ins.js'

export interface Loss {
  /** Where it is, as in `.items[2]`. Empty for the value itself. */
  path: string
  /** What it is, and what to do. */
  what: string
}

/** Their contents are lost, even if they have a field that JSON does write. */
const OPAQUE = new Set([
  'Map',
  'Set',
  'WeakMap',
  'WeakSet',
  'RegExp',
  'ArrayBuffer',
  'SharedArrayBuffer',
  'DataView',
  'Blob',
  'File'
])
const BOXES = new Set(['Number', 'String', 'Boolean', 'BigInt', 'Symbol'])
const CONVERT = 'Convert it to an array, a plain object or a string first.'

/** The first part of `value` that would not come back from its JSON. */
export function lossIn(value: unknown): Loss | undefined {
  return lossAt('', value, [])
}

function lost(what: string): Loss {
  return { path: '', what }
}

function isKept(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value)
  return typeof value === 'string' || typeof value === 'boolean' || value === null
}

function lossAt(key: string | number, value: unknown, outer: object[]): Loss | undefined {
  if (isKept(value)) return undefined
  const { toJSON } = Object(value) as { toJSON?: unknown }
  if (toJSON !== undefined && isDate(value)) {
    return Number.isNaN(Number(value)) ? lost('an invalid Date. Store a valid one.') : undefined
  }
  const written: unknown = typeof toJSON === 'function' ? toJSON.call(value, String(key)) : value
  if (typeof written !== 'object' || written === null) return lossOfPrimitive(written)
  if (outer.includes(written)) return lost('an object that contains itself. Store an id there.')
  outer.push(written)
  const loss = Array.isArray(written) ? lossAmong(written, outer) : lossOfObject(written, outer)
  outer.pop()
  return loss
}

function lossOfPrimitive(value: unknown): Loss | undefined {
  if (isKept(value)) return undefined
  if (typeof value === 'number') return lost(`${value}. Store a finite number, or null.`)
  if (typeof value === 'bigint') return lost('a bigint. Store it as a string.')
  if (value === undefined) return lost('undefined. Store null.')
  return lost(`a ${typeof value}. Leave it out.`)
}

function lossAmong(items: readonly unknown[], outer: object[]): Loss | undefined {
  for (let at = 0; at < items.length; at++) {
    const loss = lossAt(at, items[at], outer)
    if (loss !== undefined) return { ...loss, path: `[${at}]${loss.path}` }
  }
  return undefined
}

function lossOfObject(object: object, outer: object[]): Loss | undefined {
  const names = Object.keys(object)
  const isLiteral = names.length > 0 && classOf(object) === undefined
  const ofKind = isLiteral ? undefined : lossOfKind(object, names.length === 0)
  if (ofKind !== undefined) return ofKind
  for (const name of names) {
    const member = (object as Record<string, unknown>)[name]
    // JSON leaves it out, and a property that is absent reads as undefined too.
    const loss = member === undefined ? undefined : lossAt(name, member, outer)
    if (loss === undefined) continue
    const step = /^[a-z_$][\w$]*$/i.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`
    return { ...loss, path: step + loss.path }
  }
  return undefined
}

function lossOfKind(object: object, isBlank: boolean): Loss | undefined {
  const tag = tagOf(object)
  if (BOXES.has(tag)) return lossOfPrimitive(object.valueOf())
  if (tag === 'Promise') return lost('a Promise. Await it first.')
  if (isError(object)) return lost('an Error. Store its message.')
  if (OPAQUE.has(tag)) return lost(`of the type ${tag}. ${CONVERT}`)
  // JSON writes the elements of a typed array, so a blank one is just empty.
  if (!isBlank || ArrayBuffer.isView(object)) return undefined
  if (tag !== 'Object') return lost(`of the type ${tag}. ${CONVERT}`)
  return hidesContents(object) ? lost(`an object that shows no property. ${CONVERT}`) : undefined
}

/** Whether an object without properties holds something all the same. */
export function hidesContents(object: object): boolean {
  return Symbol.iterator in object || Symbol.asyncIterator in object || hasGetters(object)
}

/** The one sign of private fields that can be seen from outside. */
function hasGetters(object: object): boolean {
  const prototype = classOf(object)
  if (prototype === undefined) return false
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype))
  return members.some(member => 'get' in member) || hasGetters(prototype)
}

/** Its prototype, unless that is none, or the `Object.prototype` of any realm. */
function classOf(object: object): object | undefined {
  const prototype = Object.getPrototypeOf(object) as object | null
  return prototype === null || Object.getPrototypeOf(prototype) === null ? undefined : prototype
}
