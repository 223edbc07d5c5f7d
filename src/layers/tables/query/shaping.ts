// The caller's part in choosing columns, grouping and ordering, for selects and joins alike.
import { assert, invalid } from '../../../errors.js'
import type { Row } from '../api.js'
import { hasColumn, type Known, needColumn } from '../column-checks.js'
import { decodeRow } from '../rows.js'
import type { Member } from '../storage/owners.js'
import { pick } from '../values.js'
import type { Link } from '../wire/link.js'
import type { Field, Shape } from '../wire/shape.js'
import type { Asked } from './asked.js'
import { comparing, merge, readRanked, resultIn } from './order.js'
import { interleave } from './streams.js'

/** A table in a query. The one table of a select has no alias. */
interface Source extends Known {
  alias?: string
}

export interface Output {
  /** Absent if the workers are to send rows as they find them. */
  shape?: Shape
  /** For each side, the only columns that the workers need to keep. Absent for all. */
  keep?: string[][]
  /** A line that the workers send, as the user gets it. */
  decode: (line: string) => unknown
}

export function outputFor({ columns, order, limit, group }: Asked, sources: Source[]): Output {
  const find = (name: string): Field => fieldNamed(name, sources)
  const bySide = (fields: readonly Field[]): string[][] =>
    sources.map((_, at) => [
      ...new Set(fields.filter(({ side }) => side === at).map(({ column }) => column))
    ])
  if (group !== undefined) {
    const by = group.by.map(entry => ({ ...entry, of: find(entry.of) }))
    const measures = group.measures.map(({ name, is, of }) => ({
      name,
      is,
      of: of === undefined ? undefined : find(of)
    }))
    const keys = order.map(({ name, descending }) => ({
      of: { side: 0, column: name },
      descending
    }))
    return {
      shape: { group: { by, measures, having: group.having }, order: keys, limit },
      keep: bySide([...by, ...measures].flatMap(({ of }) => of ?? [])),
      decode: decodeRow
    }
  }
  const keys = order.map(({ name, descending }) => ({ of: find(name), descending }))
  const chosen = columns?.map(find)
  return {
    shape: keys.length === 0 ? undefined : { order: keys, limit },
    keep: chosen && bySide([...chosen, ...keys.map(({ of }) => of)]),
    decode: decoder(sources, chosen && bySide(chosen))
  }
}

function decoder(sources: Source[], chosen: string[][] | undefined): Output['decode'] {
  const rowOf = (text: string, side: number): Row | null => {
    const row = JSON.parse(text) as Row | null
    return row === null || chosen === undefined ? row : pick(row, chosen[side])
  }
  if (sources[0].alias === undefined) return line => rowOf(line, 0)
  return line =>
    Object.fromEntries(
      line.split('\t').map((text, side) => [sources[side].alias ?? '', rowOf(text, side)])
    )
}

/**
 * In a join a name is `alias.column`, or the column alone if just one table has it. Either may hold
 * dots of its own, so the tables' columns decide.
 */
function fieldNamed(name: string, sources: readonly Source[]): Field {
  const qualified = sources.flatMap(({ alias }, side) =>
    alias !== undefined && name.startsWith(`${alias}.`)
      ? [{ side, column: name.slice(alias.length + 1) }]
      : []
  )
  const bare = sources.map((_, side) => ({ side, column: name }))
  const exists = ({ side, column }: Field): boolean => hasColumn(sources[side], column)
  const found = qualified.some(exists) ? qualified.filter(exists) : bare.filter(exists)
  if (found.length === 1) return found[0]
  if (found.length > 1) {
    const names = found.map(({ side, column }) => `"${sources[side].alias ?? ''}.${column}"`)
    throw invalid(
      `Several tables of the join have ${JSON.stringify(name)}. Use ${names.join(' or ')}.`
    )
  }
  if (qualified.length === 0 && sources.length > 1) {
    const aliases = sources.map(({ alias }) => JSON.stringify(alias))
    throw invalid(
      `No table of the join has ${JSON.stringify(name)}. Write one of ${aliases.join(', ')}, a dot, and a column.`
    )
  }
  const field = qualified.at(0) ?? bare[0]
  needColumn(sources[field.side], field.column)
  return field
}

/** Workers that have rows ready. `loads` is what the plan of a join gave each. */
interface Team {
  workers: Member[]
  links: Link[]
  loads?: number[]
}

export async function* resultsFrom(
  { workers, links, loads }: Team,
  { shape, decode }: Output
): AsyncGenerator<unknown[]> {
  if (shape !== undefined) {
    // Every worker must have its groups sorted by destination before any other asks for them.
    await Promise.all(links.map(link => link.ask({ type: 'shape', workers, shape }, 'ready')))
  }
  const streams = links.map((link, worker) => checked(link, loads?.[worker]))
  if (shape === undefined || shape.order.length === 0) {
    for await (const lines of interleave(streams)) yield lines.map(decode)
    return
  }
  for await (const batch of merge(streams.map(readRanked), comparing(shape.order))) {
    yield batch.map(item => decode(resultIn(item)))
  }
}

async function* checked(link: Link, plannedLoad: number | undefined): AsyncGenerator<string[]> {
  const load = yield* link.batches()
  assert(load === (plannedLoad ?? load), 'a worker joins exactly the rows that the plan gave it')
}
