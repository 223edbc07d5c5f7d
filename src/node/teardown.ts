/** Undoes, last first, what was set up. A step that fails keeps no other from running. */
export class Teardown {
  readonly #steps: Array<() => unknown> = []
  #running: Promise<void> | undefined

  add(step: () => unknown): void {
    this.#steps.push(step)
  }

  /** Runs once, however often it is called, and fails with the first error. */
  run(): Promise<void> {
    this.#running ??= this.#runSteps()
    return this.#running
  }

  /** Runs `setUp`, and tears down if that fails. */
  async guard<T>(setUp: () => Promise<T>): Promise<T> {
    try {
      return await setUp()
    } catch (error) {
      await this.run().catch(() => {})
      throw error
    }
  }

  async #runSteps(): Promise<void> {
    // So that `running` is set before a step can ask for the teardown again.
    await Promise.resolve()
    const errors: unknown[] = []
    for (const step of this.#steps.toReversed()) {
      try {
        await step()
      } catch (error) {
        errors.push(error)
      }
    }
    if (errors.length > 0) throw errors[0]
  }
}
