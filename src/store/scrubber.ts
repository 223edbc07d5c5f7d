/** Checks in the background the tables that a large store has no time for when it opens. */
export class Scrubber {
  /** What it has found wrong. From then on the store must not be used. */
  damage: unknown
  readonly #running: Promise<void>
  #stopped = false

  constructor (checks: Iterable<() => Promise<void>>) {
    this.#running = this.#run(checks).catch((error: unknown) => { this.damage = error })
  }

  async stop (): Promise<void> {
    this.#stopped = true
    await this.#running
  }

  async #run (checks: Iterable<() => Promise<void>>): Promise<void> {
    for (const check of checks) if (!this.#stopped) await check()
  }
}
