/**
 * Checks that operations on a few keys could have happened one at a time, each at some moment from
 * its `start` to its `end`. An operation is `{ start, end, reads, writes }`, both of them objects
 * from keys to values, with null for an absent key. No value is written twice, and every key starts
 * absent. An operation with `end: Infinity` may take effect at any later time, or never.
 *
 * Returns nothing if some order works, and otherwise an operation that no order gets past.
 */
export function findUnorderable(operations) {
  const { certain, strayDeletes } = settleOutcomes(operations)
  return new Search(certain, strayDeletes).run()
}

/**
 * An open operation happened if one of its values was read. If none was, only its deletes can
 * matter. Each of them is then allowed by itself, which is lenient but never raises a false alarm.
 */
function settleOutcomes(operations) {
  const certain = operations.filter(({ end }) => end !== Infinity)
  const open = new Set(operations.filter(({ end }) => end === Infinity))
  const writerOf = new Map(
    [...open].flatMap(writer =>
      valuesOf(writer.writes).map(value => {
        return [value, writer]
      })
    )
  )
  for (const reader of certain) {
    for (const writer of valuesOf(reader.reads).map(value => writerOf.get(value))) {
      if (open.delete(writer)) certain.push({ ...writer, end: Math.max(writer.start, reader.end) })
    }
  }
  const strayDeletes = new Map()
  for (const { start, writes } of [...open].sort(byStart)) {
    for (const key of Object.keys(writes).filter(key => writes[key] === null)) {
      strayDeletes.set(key, [...(strayDeletes.get(key) ?? []), start])
    }
  }
  return { certain: certain.sort(byStart), strayDeletes }
}

const byStart = (a, b) => a.start - b.start
const valuesOf = entries => Object.values(entries).filter(value => value !== null)
const keysOf = ({ reads, writes }) => [...Object.keys(reads), ...Object.keys(writes)]

/** Stands for any value that nothing is left to read, so that such states count as one. */
const UNREAD = '?'

/**
 * Tries every order, depth first. A state is how many operations have `begun`, which of those are
 * still `open`, the `values` of the keys, and how many stray deletes of each key are `spent`.
 */
class Search {
  #operations
  #strayDeletes
  #keys
  /** For each value, the position of the last operation that reads it. */
  #lastReader = new Map()
  #visited = new Map()

  constructor(operations, strayDeletes) {
    this.#operations = operations.map((operation, index) => ({ ...operation, index }))
    this.#strayDeletes = strayDeletes
    this.#keys = [...new Set(operations.flatMap(keysOf))]
    for (const { reads, index } of this.#operations) {
      for (const value of valuesOf(reads)) this.#lastReader.set(value, index)
    }
  }

  run() {
    const each = value => Object.fromEntries(this.#keys.map(key => [key, value]))
    const stack = [{ begun: 0, open: [], values: each(null), spent: each(0) }]
    const progress = ({ begun, open }) => begun - open.length
    let furthest
    while (stack.length > 0) {
      const state = this.#advance(stack.pop())
      if (state.open.length === 0) return undefined
      if (!this.#isNew(state)) continue
      if (furthest === undefined || progress(state) > progress(furthest)) furthest = state
      stack.push(...this.#successors(state).reverse())
    }
    return furthest.open[0]
  }

  /** Takes the steps that cannot be a mistake. `open` ends up in the order of the ends. */
  #advance({ begun, open, values, spent }) {
    const state = { begun, open: [...open], values: { ...values }, spent }
    for (;;) {
      let end = Math.min(...state.open.map(operation => operation.end))
      for (; this.#operations[state.begun]?.start <= end; state.begun++) {
        state.open.push(this.#operations[state.begun])
        end = Math.min(end, state.open.at(-1).end)
      }
      for (const key of this.#keys) {
        const value = state.values[key]
        if (value !== null && !this.#isAwaited(key, value, state)) state.values[key] = UNREAD
      }
      const at = state.open.findIndex(operation => this.#leavesNoTrace(operation, state))
      if (at < 0) break
      state.open.splice(at, 1)
    }
    state.open.sort((a, b) => a.end - b.end || a.index - b.index)
    return state
  }

  #isAwaited(key, value, { begun, open }, except) {
    if (value === null || value === UNREAD) return false
    return (
      this.#lastReader.get(value) >= begun ||
      open.some(operation => operation !== except && operation.reads[key] === value)
    )
  }

  #fits(operation, state) {
    const { reads, writes } = operation
    const { values } = state
    // A value that is overwritten never comes back for those that have yet to read it.
    return (
      Object.keys(reads).every(key => values[key] === reads[key]) &&
      Object.keys(writes).every(key => !this.#isAwaited(key, values[key], state, operation))
    )
  }

  #leavesNoTrace(operation, state) {
    const isInvisible = ([key, value]) =>
      state.values[key] === UNREAD && value !== null && !this.#lastReader.has(value)
    return Object.entries(operation.writes).every(isInvisible) && this.#fits(operation, state)
  }

  /** False if the same state was reached before with no more stray deletes. */
  #isNew({ begun, open, values, spent }) {
    const name = `${begun} ${open.map(({ index }) => index)} ${Object.values(values)}`
    const earlier = this.#visited.get(name) ?? []
    if (earlier.some(other => this.#keys.every(key => other[key] <= spent[key]))) return false
    this.#visited.set(name, [...earlier, spent])
    return true
  }

  #successors(state) {
    const { open, values, spent } = state
    const rivals = linkedWithFirst(open)
    const steps = rivals
      .filter(operation => this.#fits(operation, state))
      .map(operation => ({
        ...state,
        open: open.filter(other => other !== operation),
        values: { ...values, ...operation.writes }
      }))
    const mayVanish = key =>
      values[key] === UNREAD &&
      this.#strayDeletes.get(key)?.[spent[key]] <= open[0].end &&
      rivals.some(({ reads }) => reads[key] === null)
    return [
      ...steps,
      ...this.#keys.filter(mayVanish).map(key => ({
        ...state,
        values: { ...values, [key]: null },
        spent: { ...spent, [key]: spent[key] + 1 }
      }))
    ]
  }
}

/** The first to end, and all that share keys with it or with each other. The rest can wait. */
function linkedWithFirst(open) {
  const linked = new Set([open[0]])
  for (const operation of linked) {
    const keys = keysOf(operation)
    for (const other of open) if (keysOf(other).some(key => keys.includes(key))) linked.add(other)
  }
  return [...linked]
}
