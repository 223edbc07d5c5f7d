/**
 * Checks that a history could have happened one operation at a time, each at some moment from its
 * `start` to its `end`. Operations whose times touch count as concurrent.
 *
 * An operation is `{ key, type: 'get' | 'put' | 'delete' | 'append', value, start, end }`. A get's
 * value is what it read, `undefined` if the key was absent. A write with `end: Infinity` may take
 * effect at any later time, or never. Every key starts as `initial`.
 *
 * Returns `{ ok: true }`, or `{ ok: false, key, operations, stuckAt }` with the operations on the
 * first key at fault, and the one among them that no order could get past (for a stale read, the
 * write that it missed).
 */
export function checkLinearizable(operations, { initial } = {}) {
  const byKey = new Map()
  for (const operation of operations) {
    if (!TYPES.includes(operation.type) || !(operation.start <= operation.end))
      throw new TypeError(`Not an operation: ${JSON.stringify(operation)}`)
    if (!byKey.has(operation.key)) byKey.set(operation.key, [])
    byKey.get(operation.key).push(operation)
  }
  for (const [key, history] of byKey) {
    history.sort((a, b) => a.start - b.start)
    const stuckAt = new Search(history, initial).run()
    if (stuckAt !== undefined) return { ok: false, key, operations: history, stuckAt }
  }
  return { ok: true }
}

const TYPES = ['get', 'put', 'delete', 'append']

/**
 * Stands for every value that no remaining get can see, so that orders which differ only in it are
 * merged.
 */
const UNSEEN = Symbol('unseen')

/**
 * Tries every order of one key's operations, breadth first. A state is how many operations have
 * begun (`next`), which of those are still `open`, the `value`, and how many optional writes of
 * each kind are `used`.
 */
class Search {
  constructor(history, initial) {
    const all = history
      .filter(({ type, end }) => type !== 'get' || end !== Infinity)
      .map(source => ({
        source,
        type: source.type,
        value: source.type === 'delete' ? undefined : source.value,
        start: source.start,
        end: source.end
      }))
    this.initial = initial
    this.appends = all.some(({ type }) => type === 'append')
    this.gets = groupByValue(all.filter(({ type }) => type === 'get'))
    this.writes = groupByValue(all.filter(({ type }) => type !== 'get'))
    for (const write of all) {
      // The only write that explains a get did happen, and before that get ended.
      if (write.end === Infinity && this.hasOneSource(write.value) && this.gets.has(write.value)) {
        write.end = Math.max(
          write.start,
          this.gets.get(write.value).reduce((end, get) => Math.min(end, get.end), Infinity)
        )
      }
    }
    this.required = all.filter(({ end }) => end !== Infinity)
    this.required.forEach((operation, index) => {
      operation.index = index
    })
    const optional = all.filter(write => write.end === Infinity && this.mayMatter(write))
    this.optional = [true, false].flatMap(appends => [
      ...groupByValue(optional.filter(({ type }) => (type === 'append') === appends)).values()
    ])
    this.lastSeen = new Map()
    this.names = new Map()
    this.rounds = []
  }

  /** Returns nothing if some order works. */
  run() {
    let furthest
    this.offer({ next: 0, open: [], value: this.initial, used: this.optional.map(() => 0) })
    for (let done = 0; done < this.required.length; done++) {
      for (const state of this.rounds[done]?.queue ?? []) {
        if (state.outdone) continue
        furthest = state
        for (const successor of this.successors(state)) this.offer(successor)
      }
      this.rounds[done] = undefined
    }
    return this.rounds[this.required.length] === undefined
      ? firstToEnd(furthest.open).source
      : undefined
  }

  *successors(state) {
    const { open, value, used } = state
    // Nothing could bring the value back for the gets that have yet to read it.
    if (value !== UNSEEN && this.hasOneSource(value)) return
    for (const write of open) {
      // Of equal writes, the one that must end first goes first.
      if (
        write.type !== 'get' &&
        write ===
          firstToEnd(open.filter(other => other.type === write.type && other.value === write.value))
      ) {
        yield { ...state, open: open.filter(other => other !== write), value: apply(write, value) }
      }
    }
    const { end } = firstToEnd(open)
    for (const [kind, writes] of this.optional.entries()) {
      const write = writes[used[kind]]
      if (write === undefined || write.start > end) continue
      const after = apply(write, value)
      // An optional write can always wait, so it is made only when a get calls for it.
      const wanted = this.appends
        ? this.isSeen(after, state)
        : open.some(get => this.sees(get, after))
      if (wanted) yield { ...state, value: after, used: used.with(kind, used[kind] + 1) }
    }
  }

  /** Queues a state, unless the same one was reached with no more optional writes. */
  offer(state) {
    this.advance(state)
    if (!this.names.has(state.value)) this.names.set(state.value, this.names.size)
    const name = `${this.names.get(state.value)} ${state.next} ${state.open.map(({ index }) => index)}`
    const round = (this.rounds[state.next - state.open.length] ??= { queue: [], byName: new Map() })
    const rivals = round.byName.get(name) ?? []
    const noWorse = (a, b) => a.used.every((count, kind) => count <= b.used[kind])
    if (rivals.some(rival => noWorse(rival, state))) return
    for (const rival of rivals) rival.outdone ||= noWorse(state, rival)
    state.outdone = false
    round.byName.set(name, [...rivals, state])
    round.queue.push(state)
  }

  /** Takes every step that cannot be a mistake. */
  advance(state) {
    state.open = [...state.open]
    for (;;) {
      let end = firstToEnd(state.open)?.end ?? Infinity
      while (state.next < this.required.length && this.required[state.next].start <= end) {
        end = Math.min(end, this.required[state.next].end)
        state.open.push(this.required[state.next++])
      }
      if (!this.isSeen(state.value, state)) state.value = UNSEEN
      const step = state.open.find(operation =>
        operation.type === 'get'
          ? operation.value === state.value
          : state.value === UNSEEN && this.leavesNoTrace(operation, state)
      )
      if (step === undefined) return
      state.open.splice(state.open.indexOf(step), 1)
      if (step.type !== 'get') state.value = step.value
    }
  }

  /** Whether a write and all the gets that could see it can be dealt with here and now. */
  leavesNoTrace({ type, value }, { next, open }) {
    return (
      type !== 'append' &&
      this.lastToSee(value) < next &&
      open.every(get => !this.sees(get, value) || get.value === value)
    )
  }

  isSeen(value, { next, open }) {
    return (
      value !== UNSEEN && (this.lastToSee(value) >= next || open.some(get => this.sees(get, value)))
    )
  }

  /** Whether `get` read `value`, or what appends may have made of it. */
  sees(get, value) {
    if (get.type !== 'get') return false
    if (get.value === value) return true
    return this.appends && get.value !== undefined && get.value.startsWith(value ?? '')
  }

  lastToSee(value) {
    if (!this.appends) return this.gets.get(value)?.at(-1).index ?? -1
    if (!this.lastSeen.has(value))
      this.lastSeen.set(
        value,
        this.required.findLastIndex(get => this.sees(get, value))
      )
    return this.lastSeen.get(value)
  }

  hasOneSource(value) {
    return (
      !this.appends &&
      (this.writes.get(value)?.length ?? 0) + (value === this.initial ? 1 : 0) === 1
    )
  }

  mayMatter({ value }) {
    return (
      this.gets.has(value) ||
      (this.appends && [...this.gets.keys()].some(read => read?.includes(value ?? '')))
    )
  }
}

function apply(write, value) {
  if (write.type !== 'append') return write.value
  return value === UNSEEN ? UNSEEN : (value ?? '') + write.value
}

function firstToEnd(operations) {
  return operations.reduce(
    (first, operation) => (operation.end < first.end ? operation : first),
    operations[0]
  )
}

function groupByValue(operations) {
  const groups = new Map()
  for (const operation of operations) {
    if (!groups.has(operation.value)) groups.set(operation.value, [])
    groups.get(operation.value).push(operation)
  }
  return groups
}
