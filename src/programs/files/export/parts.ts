// The parts of a mesh that can be exported and restored by themselves.
import * as v from 'valibot'
import { catalogKeys, NAME_PREFIX, rowsSpace } from '../../../layers/tables/storage/format.js'
import { fromText } from '../../../model/keys/bytes.js'
import { only, type Range, withPrefix } from '../../../model/keys/range.js'
import {
  blobRanges,
  FACTS_SPACES,
  PLAIN_PREFIX,
  prefixOf,
  TABLES_SPACE,
  userPrefixOf
} from '../../../model/keys/spaces.js'

/** The plain space has the empty name, and so has the part that is all `tables`. */
export const PartShape = v.strictObject({
  kind: v.picklist(['space', 'tables', 'table', 'facts', 'blobs']),
  name: v.string()
})
export type Part = v.InferOutput<typeof PartShape>

export interface PartFlags {
  space?: string[]
  tables?: boolean
  table?: string[]
  facts?: string[]
  blobs?: string[]
}

const CATALOG = prefixOf(TABLES_SPACE)
/** What the stored key of a table's definition starts with. The table's name follows. */
export const DEFINITIONS = CATALOG + NAME_PREFIX

/** Undefined for the whole mesh. */
export function partsOf(flags: PartFlags): Part[] | undefined {
  const parts = (['space', 'table', 'facts', 'blobs'] as const).flatMap(kind =>
    (flags[kind] ?? []).map((name): Part => ({ kind, name }))
  )
  if (flags.tables === true) parts.push({ kind: 'tables', name: '' })
  return parts.length > 0 ? parts : undefined
}

/** `idsOf` gives the ids that a table of some name has. */
export function rangesOf({ kind, name }: Part, idsOf: (table: string) => string[]): Range[] {
  switch (kind) {
    case 'space':
      return [withPrefix(name === '' ? PLAIN_PREFIX : userPrefixOf(name))]
    case 'tables':
      return [withPrefix(CATALOG), withPrefix(prefixOf(rowsSpace('')).slice(0, -1))]
    case 'table': {
      const prefixes = idsOf(name).flatMap(id => [
        CATALOG + catalogKeys(id).all,
        prefixOf(rowsSpace(id))
      ])
      return [only(DEFINITIONS + fromText(name)), ...prefixes.map(withPrefix)]
    }
    case 'facts':
      return [withPrefix(prefixOf(FACTS_SPACES + name))]
    case 'blobs':
      return blobRanges(name)
  }
}

export function describePart({ kind, name }: Part): string {
  const quoted = JSON.stringify(name)
  return {
    space: name === '' ? 'the plain space' : `the space ${quoted}`,
    tables: 'the tables',
    table: `the table ${quoted}`,
    facts: `the facts ${quoted}`,
    blobs: `the blobs ${quoted}`
  }[kind]
}
