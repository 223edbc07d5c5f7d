import { assert } from '../../../errors.js'
import type { ValueType } from '../api.js'
import { hashOf } from '../hash.js'
import { Degrees, groupOf } from '../plan/degrees.js'
import type { Routes } from '../plan/join-plan.js'
import { across, type Axis, both, type Both, workerAt } from '../plan/pairs.js'
import type { Member } from '../storage/owners.js'
import type { FoundRow } from '../storage/read-step.js'
import { isScalar, typeOf } from '../values.js'
import type { Input, ReplyOf, RequestOf } from '../wire/messages.js'
import { hashJoin } from './hash-join.js'
import { joinKey, keyIn, lineOf, rowsIn } from './lines.js'
import type { QueryPart } from './query-part.js'
import { partition, Spool } from './spool.js'

/** Rows that are kept without a value to match are spread over so many keys, which no row has. */
const KEYS_FOR_MISSING = 256
/** What a count of `Degrees` takes at most, with the map of its value. */
const DEGREE_BYTES = 256

/**
 * One worker's part in a join. It reads its share of the tables once and keeps it, so the rows that
 * were counted are the rows that are joined, whatever is written meanwhile. Input 0 is the first
 * table.
 */
export class JoinPart {
  readonly #part: QueryPart
  readonly #request: RequestOf<'stage'>
  readonly #staged: Spool[]

  constructor(part: QueryPart, request: RequestOf<'stage'>) {
    this.#part = part
    this.#request = request
    this.#staged = request.inputs.map(() => new Spool(part.scratch))
  }

  async stage(): Promise<ReplyOf<'staged'>> {
    const { scratch } = this.#part
    const degrees = new Degrees()
    const inputs = []
    for (const [index, input] of this.#request.inputs.entries()) {
      const columns = input.keys.flatMap(key => key.columns)
      const types = columns.map(() => new Set<ValueType>())
      const mayLack = both(axis => index === 0 && this.#isOptional(axis))
      let rows = 0
      for await (const found of this.#part.read(input, columns)) {
        for (const { values } of found) {
          values.forEach((value, i) => value !== null && types[i].add(typeOf(value)))
        }
        const keyed = found.flatMap(row => withKeys(row, input, mayLack) ?? [])
        rows += keyed.length
        if (index === 0) {
          const before = degrees.size
          for (const { keys } of keyed) degrees.count(hashOf(keys[0]), hashOf(keys[1]), 1)
          while (degrees.isOverfull) {
            await scratch.ownTurn()
            degrees.coarsen()
          }
          scratch.keep(DEGREE_BYTES * (degrees.size - before))
        }
        if (!this.#request.countOnly) {
          await this.#staged[index].add(keyed.map(({ keys, text }) => lineOf(keys, text)))
        }
      }
      inputs.push({ rows, types: types.map(seen => [...seen]) })
    }
    await scratch.pace(4 * degrees.size)
    scratch.free(DEGREE_BYTES * degrees.size)
    return { type: 'staged', degrees: degrees.report(), inputs }
  }

  /**
   * A row of the first table goes to one worker. A row of another goes to a whole line of the
   * rectangle.
   */
  async route({ shape, bits, groups, places }: Routes): Promise<void> {
    await this.#part.scratch.pace(4 * (groups[0].length + groups[1].length))
    const placeByGroup = both(
      axis => new Map(groups[axis].map((group, i) => [group, places[axis][i]]))
    )
    const placeOf = (line: string, axis: Axis): number | undefined =>
      placeByGroup[axis].get(groupOf(hashOf(keyIn(line, axis)), bits))
    const pointOf = (line: string): number[] => {
      const [x, y] = both(axis => placeOf(line, axis))
      assert(
        x !== undefined && y !== undefined,
        'the plan has a place for every value that was counted'
      )
      return [workerAt(shape, x, y)]
    }
    const lineAlong =
      (axis: Axis) =>
      (line: string): number[] => {
        const place = placeOf(line, axis)
        // Without a place, no row of the first table has this value.
        if (place === undefined) return []
        return Array.from({ length: shape[across(axis)] }, (_, other) =>
          axis === 0 ? workerAt(shape, place, other) : workerAt(shape, other, place)
        )
      }
    for (const [index, spool] of this.#staged.entries()) {
      const targetsOf = index === 0 ? pointOf : lineAlong(this.#axisOf(index))
      this.#part.offer(
        await partition(spool.drain(), shape[0] * shape[1], targetsOf, this.#part.scratch)
      )
    }
  }

  /** Pulls this worker's rows from all the others, and joins them. Returns its load. */
  async *results(workers: readonly Member[]): AsyncGenerator<string[], number> {
    const part = this.#part
    let load = 0
    let joined = (async function* (): AsyncGenerator<string[]> {
      for await (const lines of part.inbox(0, workers)) {
        load += lines.length
        yield lines
      }
    })()
    for (const [input, { optional }] of this.#request.inputs.entries()) {
      if (input === 0) continue
      const build = part.inbox(input, workers)
      joined = hashJoin(joined, build, this.#axisOf(input), part.scratch, optional)
    }
    for await (const lines of joined) yield lines.map(rowsIn)
    return load
  }

  #axisOf(input: number): Axis {
    return this.#request.inputs[input].keys[0].axis
  }

  #isOptional(axis: Axis): boolean {
    const others = this.#request.inputs.slice(1)
    return others.every(({ keys, optional }) => optional || keys[0].axis !== axis)
  }
}

/** Nothing for a row that can be in no result. */
function withKeys(
  { id, values, text }: FoundRow,
  input: Input,
  mayLack: Both<boolean>
): { keys: Both<string>; text: string } | undefined {
  const keys: Both<string> = ['', '']
  let at = 0
  for (const { columns, axis } of input.keys) {
    const own = values.slice(at, (at += columns.length))
    if (own.every(isScalar)) keys[axis] = joinKey(own.length === 1 ? own[0] : own)
    else if (mayLack[axis]) keys[axis] = `?${hashOf(id) % KEYS_FOR_MISSING}`
    else return undefined
  }
  return { keys, text }
}
