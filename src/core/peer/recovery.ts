import { invalid } from '../../errors.js'
import { CALL_MS, DISK_CALL_MS } from '../../limits.js'
import { recoveredLayout } from '../../model/layout/changes.js'
import { diffSince } from '../../model/layout/diff.js'
import { nameOf } from '../../model/layout/layout.js'
import { lossIfForgotten } from '../../model/layout/losses.js'
import { hasMajority } from '../../model/layout/voters.js'
import { type Needs, isActive } from './context.js'
import { save } from './records.js'

type Context = Needs<'clock' | 'id' | 'life' | 'network' | 'run' | 'store' | 'view'>

const ROLL_CALLS = 4

/** Carries on after most voters are gone for good, with whichever members are running. */
export class Recovery {
  readonly #context: Context
  /** The members that `assess` found silent, and that `recover` will forget. */
  #gone: string[] = []

  constructor(context: Context) {
    this.#context = context
  }

  /**
   * Finds the members that still answer and the latest layout among them. Returns what giving up
   * the rest may lose.
   */
  async assess(): Promise<string[]> {
    const { view, network, life, id } = this.#context
    const present = new Set([id])
    for (let call = 0; call < ROLL_CALLS; call++) {
      await Promise.all([
        life.sleep(CALL_MS),
        ...view.layout.members.map(async member => {
          const news = { type: 'news' as const, known: view.epoch }
          const reply = await network.request(member.id, news, CALL_MS)
          if (reply.type === 'news') view.apply(reply.diff)
          if (reply.type === 'news' || reply.type === 'done') present.add(member.id)
        })
      ])
      if (hasMajority(view.layout.voters, present)) {
        throw invalid(
          'Most voters answer, so there is nothing to recover from. Start this peer as usual, and use forget for a peer that is gone.'
        )
      }
    }
    const { layout } = view
    this.#gone = layout.members.map(member => member.id).filter(other => !present.has(other))
    const names = this.#gone.map(other => nameOf(layout, other)).join(', ')
    return [
      `These peers do not answer and will be forgotten: ${names}. They must never be started again.`,
      'If they went on without the peers that are left, what was written in that time is lost.',
      ...lossIfForgotten(layout, this.#gone)
    ]
  }

  async recover(): Promise<void> {
    const { view, network, store, life, clock, id } = this.#context
    const layout = recoveredLayout(view.layout, id, this.#gone, clock.wall())
    view.adopt(layout)
    await save(store)
    const diff = diffSince(layout, 0)
    await Promise.all(
      layout.members
        .filter(member => member.health !== 'forgotten')
        .map(member => network.request(member.id, { type: 'learn', diff }, DISK_CALL_MS))
    )
    await life.until(() => isActive(this.#context), DISK_CALL_MS)
  }
}
