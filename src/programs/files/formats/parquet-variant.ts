// The cell for a value of Parquet's VARIANT type, which carries its own types, as JSON does.
// hyparquet's decoder rounds decimals, drops time zones, and leaves times of day as counts.
import type { SchemaTree } from 'hyparquet'
import { isMap } from '../../../built-ins.js'
import type { Cell } from '../row.js'
import { clock } from './iso-time.js'
import {
  day,
  decimal,
  float,
  plain,
  text,
  timestamp,
  type ToCell,
  typeName
} from './parquet-types.js'

const [PRIMITIVE, SHORT_STRING, OBJECT] = [0, 1, 2]

/** `names` are those of the members of objects. Nothing for a member that its object lacks. */
type Part = (group: unknown, names: string[]) => Cell | undefined

function take(bytes: Buffer, start: number, length: number): Buffer {
  if (start + length > bytes.length) throw new Error('a variant is cut short')
  return bytes.subarray(start, start + length)
}

function numbersIn(bytes: Buffer, start: number, count: number, width: number): number[] {
  const list = take(bytes, start, count * width)
  return Array.from({ length: count }, (_, at) => list.readUIntLE(at * width, width))
}

function whole(bytes: Buffer, width: number, scale = 0): Cell {
  return decimal(Buffer.from(take(bytes, 0, width)).reverse(), scale)
}

function base64(bytes: unknown): string {
  return Buffer.from(bytes as Uint8Array).toString('base64')
}

const PRIMITIVES: Record<number, ((bytes: Buffer) => Cell) | undefined> = {
  0: () => null,
  1: () => true,
  2: () => false,
  3: bytes => whole(bytes, 1),
  4: bytes => whole(bytes, 2),
  5: bytes => whole(bytes, 4),
  6: bytes => whole(bytes, 8),
  7: bytes => plain(bytes.readDoubleLE()),
  8: bytes => whole(bytes.subarray(1), 4, bytes[0]),
  9: bytes => whole(bytes.subarray(1), 8, bytes[0]),
  10: bytes => whole(bytes.subarray(1), 16, bytes[0]),
  11: bytes => day(bytes.readInt32LE()),
  12: bytes => timestamp(bytes.readBigInt64LE(), 6, 'Z'),
  13: bytes => timestamp(bytes.readBigInt64LE(), 6, ''),
  14: bytes => float(bytes.readFloatLE()),
  15: bytes => base64(take(bytes, 4, bytes.readUInt32LE())),
  16: bytes => text(take(bytes, 4, bytes.readUInt32LE())),
  17: bytes => clock(bytes.readBigInt64LE(), 6),
  18: bytes => timestamp(bytes.readBigInt64LE(), 9, 'Z'),
  19: bytes => timestamp(bytes.readBigInt64LE(), 9, ''),
  20: bytes =>
    take(bytes, 0, 16)
      .toString('hex')
      .replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}

function namesIn(metadata: Buffer): string[] {
  const [version, width] = [metadata[0] & 15, (metadata[0] >> 6) + 1]
  if (version !== 1) throw new Error(`variants of version ${version} are not read`)
  const count = metadata.readUIntLE(1, width)
  const offsets = numbersIn(metadata, 1 + width, count + 1, width)
  const names = metadata.subarray(1 + width * (count + 2))
  return offsets.slice(1).map((end, at) => text(take(names, offsets[at], end - offsets[at])))
}

function decode(bytes: Buffer, names: string[]): Cell {
  const [kind, header] = [bytes.readUInt8() & 3, bytes[0] >> 2]
  if (kind === SHORT_STRING) return text(take(bytes, 1, header))
  if (kind === PRIMITIVE) {
    const read = PRIMITIVES[header]
    if (read === undefined) throw new Error(`variants of type ${header} are not read`)
    return read(bytes.subarray(1))
  }
  // An object or a list: a count, an object's places in `names`, offsets, and then the values.
  const countWidth = header & (kind === OBJECT ? 16 : 4) ? 4 : 1
  const idWidth = kind === OBJECT ? ((header >> 2) & 3) + 1 : 0
  const offsetWidth = (header & 3) + 1
  const count = bytes.readUIntLE(1, countWidth)
  const offsetsAt = 1 + countWidth + count * idWidth
  const values = bytes.subarray(offsetsAt + (count + 1) * offsetWidth)
  const items = numbersIn(bytes, offsetsAt, count, offsetWidth).map(offset =>
    decode(values.subarray(offset), names)
  )
  if (kind !== OBJECT) return items
  const ids = numbersIn(bytes, 1 + countWidth, count, idWidth)
  if (ids.some(id => id >= names.length)) throw new Error('a variant lacks a name')
  return new Map(ids.map((id, at) => [names[id], items[at]]))
}

function member(node: SchemaTree, name: string): (group: unknown) => unknown {
  const at = node.children.findIndex(({ element }) => element.name === name)
  return group => (group as unknown[] | null)?.[at] ?? null
}

/** A writer may shred a variant: what has the expected type then lies in columns of that type. */
function shredded(node: SchemaTree, leafConverter: (leaf: SchemaTree) => ToCell): Part {
  const type = typeName(node.element)
  if (node.children.length === 0) return type === 'BYTE_ARRAY' ? base64 : leafConverter(node)
  if (type === 'LIST') {
    const item = part(node.children[0].children[0], leafConverter)
    return (list, names) => (list as unknown[][][])[0].map(each => item(each[0], names) ?? null)
  }
  const fields = node.children.map(child => part(child, leafConverter))
  return (group, names) => {
    const members = new Map<string, Cell>()
    fields.forEach((field, at) => {
      const cell = field((group as unknown[])[at], names)
      if (cell !== undefined) members.set(node.children[at].element.name, cell)
    })
    return members
  }
}

function part(node: SchemaTree, leafConverter: (leaf: SchemaTree) => ToCell): Part {
  const typedNode = node.children.find(({ element }) => element.name === 'typed_value')
  const toTyped = typedNode && shredded(typedNode, leafConverter)
  const [valueOf, typedOf] = [member(node, 'value'), member(node, 'typed_value')]
  return (group, names) => {
    const value = valueOf(group) as Uint8Array | null
    const rest = value === null ? undefined : decode(Buffer.from(value), names)
    if (typedOf(group) === null) return rest
    const typed = toTyped?.(typedOf(group), names)
    return isMap(rest) && isMap(typed) ? new Map([...rest, ...typed]) : typed
  }
}

export function variantConverter(
  node: SchemaTree,
  leafConverter: (leaf: SchemaTree) => ToCell
): ToCell {
  const [metadataOf, toCell] = [member(node, 'metadata'), part(node, leafConverter)]
  return group => toCell(group, namesIn(Buffer.from(metadataOf(group) as Uint8Array))) ?? null
}
