/** Checks in the background the tables that a large store has no time for when it opens. */
export class Scrubber {
  readonly #running: Promise<void>
  #stopped = false

  constructor(checks: Iterable<() => Promise<void>>, onDamage: (error: unknown) => void) {
    this.#running = this.#run(checks).catch(onDamage)
  }

  async stop(): Promise<void> {
    this.#stopped = true
    await this.#running
  }

  async #run(checks: Iterable<() => Promise<void>>): Promise<void> {
    for (const check of checks) if (!this.#stopped) await check()
  }
}
