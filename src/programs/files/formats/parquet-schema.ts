// The lists, maps and structs of a Parquet file, as cells.
import {
  type ColumnChunk,
  type FileMetaData,
  parquetSchema,
  type RowGroup,
  type SchemaElement,
  type SchemaTree
} from 'hyparquet'
import { invalid, type RangemeshError } from '../../../errors.js'
import { type Cell, toJson } from '../row.js'
import { LEFT_TO_LIBRARY, simpleConverter, type ToCell, typeName } from './parquet-types.js'
import { variantConverter } from './parquet-variant.js'

/** A group as hyparquet gives it under `bareMetadata`: its fields by their places. */
type Group = Record<number, unknown>

export interface Field {
  name: string
  /** Its place among the fields of its group. */
  at: number
  /** It holds bytes that the file does not say are text. */
  hasBytes: boolean
  toCell: ToCell
}

export function notRead(path: string[], what: string, advice: string): RangemeshError {
  const column = JSON.stringify(path.join('.'))
  return invalid(`The column ${column} ${what}, which is not read. ${advice}`)
}

function isRepeated({ element }: SchemaTree): boolean {
  return element.repetition_type === 'REPEATED'
}

function hasBytes({ element, children }: SchemaTree): boolean {
  const type = typeName(element)
  return type.endsWith('BYTE_ARRAY') || (type !== 'VARIANT' && children.some(hasBytes))
}

/** Older writers leave out the group round each item. The specification tells them so. */
function listConverter(list: SchemaTree): ToCell {
  const [repeated] = list.children
  const { children, element } = repeated
  const isOldName = element.name === 'array' || element.name === `${list.element.name}_tuple`
  const isWrapper = children.length === 1 && !isRepeated(children[0]) && !isOldName
  const toCell = isWrapper ? fieldConverter(children[0]) : valueConverter(repeated)
  return group => {
    const items = (group as Group)[0] as unknown[]
    return items.map(item => toCell(isWrapper ? (item as Group)[0] : item))
  }
}

/** As the specification asks, the last value of a key counts. A map may have only keys. */
function mapConverter(map: SchemaTree): ToCell {
  const [toKey, toValue = () => null] = map.children[0].children.map(fieldConverter)
  return group => {
    const members = new Map<string, Cell>()
    for (const pair of (group as Group)[0] as Group[]) {
      const key = toKey(pair[0])
      members.set(typeof key === 'string' ? key : toJson(key), toValue(pair[1]))
    }
    return members
  }
}

function groupConverter(node: SchemaTree): ToCell | undefined {
  const type = typeName(node.element)
  const isCollection = node.children.length === 1 && isRepeated(node.children[0])
  if (type === 'LIST' && isCollection) return listConverter(node)
  if (type.startsWith('MAP') && isCollection) return mapConverter(node)
  if (type === 'VARIANT') return variantConverter(node, valueConverter)
  if (type !== 'group' && type !== 'FILE') return undefined
  const fields = fieldsOf(node)
  return group =>
    new Map(fields.map(({ name, at, toCell }) => [name, toCell((group as Group)[at])]))
}

function valueConverter(node: SchemaTree): ToCell {
  const { element, children, path } = node
  const toCell = children.length > 0 ? groupConverter(node) : simpleConverter(element)
  if (toCell === undefined) {
    const advice = 'Write the file without it, or with it as JSON or text.'
    throw notRead(path, `has the Parquet type ${typeName(element)}`, advice)
  }
  return value => {
    if (value === undefined) throw new Error('a value is missing')
    return value === null ? null : toCell(value)
  }
}

function fieldConverter(node: SchemaTree): ToCell {
  const toCell = valueConverter(node)
  return isRepeated(node) ? items => (items as unknown[]).map(toCell) : toCell
}

export function fieldsOf({ children }: SchemaTree): Field[] {
  const seen = new Set<string>()
  return children.map((child, at) => {
    const { name } = child.element
    if (seen.size === seen.add(name).size) {
      throw invalid(
        `Two columns are named ${JSON.stringify(child.path.join('.'))}. Write the file again, with another name for one.`
      )
    }
    return { name, at, hasBytes: hasBytes(child), toCell: fieldConverter(child) }
  })
}

/**
 * Metadata under which hyparquet hands over what is stored. It has no types to convert to, and each
 * field is named by its place, since hyparquet confuses names such as `a.b` and `__proto__`.
 */
export function bareMetadata(metadata: FileMetaData, group: RowGroup): FileMetaData {
  const schema: SchemaElement[] = []
  const columns: ColumnChunk[] = []
  function add({ element, children }: SchemaTree, path: string[]): void {
    const bare = { ...element, name: path.at(-1) ?? '' }
    if (!LEFT_TO_LIBRARY.test(typeName(element)))
      bare.converted_type = bare.logical_type = undefined
    schema.push(bare)
    children.forEach((child, at) => add(child, [...path, String(at)]))
    if (children.length > 0) return
    const chunk = group.columns[columns.length]
    columns.push({ ...chunk, meta_data: { ...chunk.meta_data!, path_in_schema: path } })
  }
  add(parquetSchema(metadata), [])
  return { ...metadata, schema, num_rows: group.num_rows, row_groups: [{ ...group, columns }] }
}
