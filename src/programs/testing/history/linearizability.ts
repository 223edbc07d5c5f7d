import {
  apply,
  groupBy,
  isConditional,
  isRead,
  type Operation,
  REFUSED,
  TYPES,
  type Value
} from './operation.js'

type Verdict<T> = { ok: true } | { ok: false; key: string; operations: T[]; stuckAt: T }

/**
 * Checks that a history could have happened one operation at a time. Operations whose times touch
 * count as concurrent. Every key starts as `initial`.
 *
 * A failure has the operations on the first key at fault, and the one among them that no order
 * could get past (for a stale read, the write that it missed).
 */
export function checkLinearizable<T extends Operation>(
  operations: readonly T[],
  { initial }: { initial?: Value } = {}
): Verdict<T> {
  for (const operation of operations) {
    if (!TYPES.includes(operation.type) || !(operation.start <= operation.end))
      throw new TypeError(`Not an operation: ${JSON.stringify(operation)}`)
  }
  for (const [key, history] of groupBy(operations, ({ key }) => key)) {
    history.sort((a, b) => a.start - b.start)
    const stuckAt = new Search(history, initial).run() as T | undefined
    if (stuckAt !== undefined) return { ok: false, key, operations: history, stuckAt }
  }
  return { ok: true }
}

/**
 * Stands for every value that no remaining get can see, so that orders which differ only in it are
 * merged.
 */
const UNSEEN = Symbol('unseen')
type Held = Value | typeof UNSEEN

interface Step extends Operation {
  source: Operation
  /** Steps of one kind do the same. */
  kind: string
  /** Its place among the required steps. */
  index: number
}

interface State {
  /** How many of the required steps have begun, and which of those have yet to take effect. */
  next: number
  open: Step[]
  value: Held
  /** How many optional writes of each kind have taken effect. */
  used: number[]
  /** The same was reached with fewer of those. */
  isOutdone?: boolean
}

/** The states in which the same number of required steps have taken effect. */
interface Round {
  queue: State[]
  byName: Map<string, State[]>
}

function stepOf(source: Operation): Step {
  const { key, type, expected, by, start, end } = source
  const value = type === 'delete' ? undefined : source.value
  const kind = JSON.stringify([type === 'delete' ? 'put' : type, value, expected, by])
  return { source, kind, index: -1, key, type, value, expected, by, start, end }
}

/** Tries every order of one key's operations, breadth first. */
class Search {
  readonly #initial: Value
  readonly #hasAppends: boolean
  /** Then any value may matter, so the short cuts that go by who reads what are off. */
  readonly #hasConditions: boolean
  readonly #gets: Map<Value, Step[]>
  readonly #writes: Map<Value, Step[]>
  readonly #required: Step[]
  /** The writes of unknown outcome, by kind. */
  readonly #optional: Step[][]
  readonly #lastSeen = new Map<Value, number>()
  readonly #names = new Map<Held, number>()
  readonly #rounds: Array<Round | undefined> = []

  constructor(history: readonly Operation[], initial: Value) {
    const all = history.filter(it => !isRead(it) || it.end !== Infinity).map(stepOf)
    this.#initial = initial
    this.#hasAppends = all.some(({ type }) => type === 'append')
    this.#hasConditions = all.some(isConditional)
    this.#gets = groupBy(
      all.filter(({ type }) => type === 'get'),
      ({ value }) => value
    )
    this.#writes = groupBy(
      all.filter(step => !isRead(step)),
      ({ value }) => value
    )
    for (const write of all) {
      const gets = this.#gets.get(write.value)
      // The only write that explains a get did happen, and before that get ended.
      if (write.end === Infinity && this.#hasOneSource(write.value) && gets !== undefined) {
        write.end = Math.max(write.start, firstToEnd(gets).end)
      }
    }
    this.#required = all.filter(({ end }) => end !== Infinity)
    for (const [index, step] of this.#required.entries()) step.index = index
    const optional = all.filter(write => write.end === Infinity && this.#mayMatter(write))
    this.#optional = [...groupBy(optional, ({ kind }) => kind).values()]
  }

  /** Returns nothing if some order works. */
  run(): Operation | undefined {
    let furthest: State = {
      next: 0,
      open: [],
      value: this.#initial,
      used: this.#optional.map(() => 0)
    }
    this.#offer(furthest)
    for (let done = 0; done < this.#required.length; done++) {
      for (const state of this.#rounds[done]?.queue ?? []) {
        if (state.isOutdone) continue
        furthest = state
        for (const successor of this.#successors(state)) this.#offer(successor)
      }
      this.#rounds[done] = undefined
    }
    return this.#rounds[this.#required.length] === undefined
      ? firstToEnd(furthest.open).source
      : undefined
  }

  *#successors(state: State): Generator<State> {
    const { open, value, used } = state
    // Nothing could bring the value back for the gets that have yet to read it.
    if (value !== UNSEEN && this.#hasOneSource(value)) return
    for (const write of open) {
      // Of equal writes, the one that must end first goes first.
      if (isRead(write) || write !== firstToEnd(open.filter(it => it.kind === write.kind))) continue
      const after = afterStep(write, value)
      if (after !== REFUSED) yield { ...state, open: open.filter(it => it !== write), value: after }
    }
    const { end } = firstToEnd(open)
    for (const [kind, writes] of this.#optional.entries()) {
      const write = writes.at(used[kind])
      if (write === undefined || write.start > end) continue
      const after = afterStep(write, value)
      // An optional write can always wait, so it is made only when something calls for it.
      if (after !== REFUSED && this.#isWanted(after, state)) {
        yield { ...state, value: after, used: used.with(kind, used[kind] + 1) }
      }
    }
  }

  #isWanted(value: Held, state: State): boolean {
    const { open, used } = state
    if (this.#hasAppends) return this.#isSeen(value, state)
    const takes = (step: Step | undefined): boolean =>
      step !== undefined &&
      (isRead(step) || isConditional(step)) &&
      afterStep(step, value) !== REFUSED
    if (!this.#hasConditions) return open.some(takes)
    return open.some(takes) || this.#optional.some((writes, kind) => takes(writes.at(used[kind])))
  }

  /** Queues a state, unless the same one was reached with no more optional writes. */
  #offer(state: State): void {
    this.#advance(state)
    if (!this.#names.has(state.value)) this.#names.set(state.value, this.#names.size)
    const name = `${this.#names.get(state.value)} ${state.next} ${state.open.map(({ index }) => index).join()}`
    const round: Round = (this.#rounds[state.next - state.open.length] ??= {
      queue: [],
      byName: new Map()
    })
    const rivals = round.byName.get(name) ?? []
    const noWorse = (a: State, b: State): boolean =>
      a.used.every((count, kind) => count <= b.used[kind])
    if (rivals.some(rival => noWorse(rival, state))) return
    for (const rival of rivals) rival.isOutdone ||= noWorse(state, rival)
    state.isOutdone = false
    round.byName.set(name, [...rivals, state])
    round.queue.push(state)
  }

  /** Takes every step that cannot be a mistake. */
  #advance(state: State): void {
    const required = this.#required
    state.open = [...state.open]
    for (;;) {
      let end = state.open.length === 0 ? Infinity : firstToEnd(state.open).end
      while (state.next < required.length && required[state.next].start <= end) {
        end = Math.min(end, required[state.next].end)
        state.open.push(required[state.next++])
      }
      if (!this.#isSeen(state.value, state)) state.value = UNSEEN
      const step = state.open.find(step =>
        isRead(step)
          ? afterStep(step, state.value) !== REFUSED
          : state.value === UNSEEN && this.#leavesNoTrace(step, state)
      )
      if (step === undefined) return
      state.open.splice(state.open.indexOf(step), 1)
      if (!isRead(step)) state.value = step.value
    }
  }

  /** Whether a write and all the gets that could see it can be dealt with here and now. */
  #leavesNoTrace({ type, value }: Step, { next, open }: State): boolean {
    return (
      type !== 'append' &&
      this.#lastToSee(value) < next &&
      open.every(get => !this.#sees(get, value) || get.value === value)
    )
  }

  #isSeen(value: Held, { next, open }: State): boolean {
    if (value === UNSEEN) return false
    return (
      this.#hasConditions ||
      this.#lastToSee(value) >= next ||
      open.some(get => this.#sees(get, value))
    )
  }

  /** Whether `get` read `value`, or what appends may have made of it. */
  #sees(get: Step, value: Value): boolean {
    if (get.type !== 'get') return false
    return get.value === value || (this.#hasAppends && get.value?.startsWith(value ?? '') === true)
  }

  #lastToSee(value: Value): number {
    if (!this.#hasAppends) return this.#gets.get(value)?.at(-1)?.index ?? -1
    const last =
      this.#lastSeen.get(value) ?? this.#required.findLastIndex(get => this.#sees(get, value))
    this.#lastSeen.set(value, last)
    return last
  }

  #hasOneSource(value: Value): boolean {
    if (this.#hasAppends || this.#hasConditions) return false
    return (this.#writes.get(value)?.length ?? 0) + (value === this.#initial ? 1 : 0) === 1
  }

  #mayMatter({ value }: Step): boolean {
    if (this.#hasConditions || this.#gets.has(value)) return true
    return this.#hasAppends && [...this.#gets.keys()].some(read => read?.includes(value ?? ''))
  }
}

function afterStep(step: Step, value: Held): Held | typeof REFUSED {
  if (value !== UNSEEN) return apply(step, value)
  if (step.type === 'get') return REFUSED
  return step.type === 'append' ? UNSEEN : step.value
}

function firstToEnd(steps: readonly Step[]): Step {
  return steps.reduce((first, step) => (step.end < first.end ? step : first))
}
