// What `faults: true` does. Each fault repairs its harm, and no disk is ever lost, so that all the
// mesh's guarantees hold throughout.
import { describePartition } from '../timeline.js'
import type { Aspect, Participant } from './participants.js'
import type { Stage } from './stage.js'
import type { Chance } from './world.js'

interface Victims {
  peers: () => readonly Participant[]
  clients: () => readonly Participant[]
}

/** Held-up messages make for races even between faults. */
const WEATHER = { loss: 0, doubling: 0, lagging: 0.02, lagMs: 200 }
/** The chances are even for each. The longest outlasts a call's timeout and a lock's `ttl`. */
const DURATIONS_MS = [
  [5, 300],
  [300, 2500],
  [2000, 6000],
  [2000, 15_000]
]
const MAX_GAP_MS = 2000

export class RandomFaults {
  readonly #stage: Stage
  readonly #victims: Victims
  readonly #random: Chance
  readonly #striking: Promise<void>
  #isCalm = false
  #wake = (): void => {}

  constructor(stage: Stage, victims: Victims) {
    this.#stage = stage
    this.#victims = victims
    this.#random = stage.mesh.world.random
    this.#striking = this.#strike()
    stage.mesh.world.spawn(this.#striking)
  }

  calm(): Promise<void> {
    this.#isCalm = true
    this.#wake()
    return this.#striking
  }

  async #strike(): Promise<void> {
    const random = this.#random
    const { wire } = this.#stage.mesh
    const { peers, clients } = this.#victims
    const faults = [
      () => this.#kill(this.#oneOf(peers())),
      () => this.#kill(this.#oneOf(peers())),
      () => this.#kill(peers().filter(peer => peer.isUnharmed)),
      () =>
        this.#harm(
          'life',
          this.#oneOf(peers()),
          it => it.stop(),
          it => it.restart()
        ),
      () => this.#pause(this.#oneOf(peers())),
      () => this.#pause(this.#oneOf(clients())),
      () => this.#pause(this.#oneOf(clients())),
      () => this.#cut(this.#oneOf(peers()), peers),
      () => this.#cut(this.#oneOf(clients()), peers),
      () => this.#slow(this.#oneOf(peers())),
      () => this.#storm()
    ]
    Object.assign(wire, WEATHER)
    // Short gaps are the likeliest, so that even a test of a few calls meets a fault.
    while (await this.#wait(random() ** 4 * MAX_GAP_MS)) await random.pick(faults)()
    wire.lagging = 0
  }

  /** Resolves to whether the faults go on. */
  async #wait(ms: number): Promise<boolean> {
    if (this.#isCalm) return false
    await new Promise<void>(resolve => {
      this.#stage.mesh.world.after(ms, (this.#wake = resolve))
    })
    return !this.#isCalm
  }

  async #last(): Promise<void> {
    const [least, most] = this.#random.pick(DURATIONS_MS)
    await this.#wait(this.#random.between(least, most))
  }

  #oneOf(all: readonly Participant[]): Participant[] {
    const fit = all.filter(it => it.isUnharmed)
    return fit.length === 0 ? [] : [this.#random.pick(fit)]
  }

  async #harm(
    aspect: Aspect,
    victims: Participant[],
    harm: (victim: Participant) => Promise<void>,
    repair: (victim: Participant) => Promise<void>
  ): Promise<void> {
    if (victims.length === 0) return
    const harmed = Promise.all(victims.map(harm))
    const changes = victims.map(victim => victim.changes[aspect])
    await harmed
    await this.#last()
    await Promise.all(
      victims.filter((victim, i) => victim.changes[aspect] === changes[i]).map(repair)
    )
  }

  #kill(victims: Participant[]): Promise<void> {
    return this.#harm(
      'life',
      victims,
      it => it.kill(),
      it => it.restart()
    )
  }

  #pause(victims: Participant[]): Promise<void> {
    return this.#harm(
      'pause',
      victims,
      it => it.pause(),
      it => it.resume()
    )
  }

  #slow(victims: Participant[]): Promise<void> {
    const how = this.#random.pick([{ diskMs: 300 }, { diskMs: Infinity }, { linkMs: 200 }])
    return this.#harm(
      'speed',
      victims,
      it => it.degrade(how),
      it => it.degrade({})
    )
  }

  async #cut(side: Participant[], others: Victims['peers']): Promise<void> {
    if (side.length === 0) return
    const [{ machine }] = side
    const rest = new Set(others().map(it => it.machine))
    const heal = this.#stage.mesh.wire.cut(
      (from, to) => (from === machine && rest.has(to)) || (to === machine && rest.has(from))
    )
    this.#stage.note('network', describePartition(side))
    await this.#last()
    heal()
    this.#stage.note('network', `heal ${machine.name}`)
  }

  async #storm(): Promise<void> {
    const random = this.#random
    const { wire } = this.#stage.mesh
    this.#stage.note('network', 'storm: messages are lost, doubled and held up')
    const storm = { loss: random() * 0.1, doubling: random() * 0.2, lagging: random() * 0.2 }
    Object.assign(wire, storm, { lagMs: 3000 })
    await this.#last()
    Object.assign(wire, WEATHER)
    this.#stage.note('network', 'storm ends')
  }
}
