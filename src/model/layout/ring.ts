// Where the copies of each range belong. That follows from the order of the members alone, so the
// owners and the planner agree on it without a word.
import type { Settings } from '../../api.js'
import { addAcrossZones, countZones, isPermanent, type Traits } from './traits.js'

export type Redundancy = Pick<Required<Settings>, 'replicas' | 'minHolders'>

/** Members in the order of their ranges. The ends wrap round. */
export class Ring<T extends Traits> {
  /** Whether the copies of every range are simply on its nearest neighbours. */
  readonly isPlain: boolean
  readonly #members: readonly T[]
  readonly #settings: Redundancy
  readonly #zones: number
  /** 0 if all members are of one kind, transient or permanent. */
  readonly #permanent: number

  constructor(members: readonly T[], settings: Redundancy) {
    const permanent = members.filter(isPermanent).length
    this.#members = members
    this.#settings = settings
    this.#zones = countZones(members)
    this.#permanent = permanent < members.length ? permanent : 0
    // After an upgrade, copies stay where they are until every member has named its zone.
    const isUnnamed = members.some(member => member.zone === undefined)
    const areZonesAlike = isUnnamed || this.#zones === 1 || this.#zones === members.length
    this.isPlain = areZonesAlike && this.#permanent === 0
  }

  /** The member at `at`, then the next, the previous, the second next, and so on. */
  *around(at: number): Generator<T> {
    const { length } = this.#members
    for (let nth = 0; nth < length; nth++) {
      const step = nth % 2 === 1 ? (nth + 1) / 2 : -nth / 2
      yield this.#members[(at + step + length) % length]
    }
  }

  nearest(at: number, most: number): T[] {
    const found: T[] = []
    for (const member of this.around(at)) if (found.push(member) >= most) break
    return found
  }

  /**
   * How many holders of that range are to be permanent: enough to take writes by themselves, as far
   * as `replicas` leaves room beside its home, and never none.
   */
  permanentHolders(at: number): number {
    const { replicas, minHolders } = this.#settings
    const places = isPermanent(this.#members[at] ?? {}) ? replicas : Math.max(1, replicas - 1)
    return Math.min(minHolders, places, this.#permanent)
  }

  /** The holders that the range at `at` has at rest, its home first. */
  holdersOf(at: number): T[] {
    const { replicas } = this.#settings
    if (this.isPlain) return this.nearest(at, replicas)
    const holders = this.nearest(at, 1)
    const transient = holders.filter(holder => !isPermanent(holder)).length
    const permanent = (): T[] => [...this.around(at)].filter(isPermanent)
    addAcrossZones(holders, transient + this.permanentHolders(at), permanent, this.#zones)
    addAcrossZones(holders, replicas, () => this.around(at), this.#zones)
    return holders
  }
}
