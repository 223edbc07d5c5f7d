import type { Access } from '../../model/layout/access.js'

/**
 * The secrets that a member or a full client proves and accepts: the mesh's, and during a rotation
 * the next as well. The layout names them by id.
 */
export class Keyring {
  readonly idOf: (secret: string) => string
  readonly #listeners: Array<() => Promise<void>> = []
  #secrets: readonly string[]
  #retired: readonly string[] = []
  #settled: Promise<unknown> = Promise.resolve()

  constructor(secrets: readonly string[], idOf: (secret: string) => string) {
    this.#secrets = secrets
    this.idOf = idOf
  }

  /** The one for invites comes first. None is left once the mesh has gone on without its owner. */
  get secrets(): readonly string[] {
    return this.#secrets
  }

  /** The ids of the secrets that are known to open nothing any more, the latest last. */
  get retired(): readonly string[] {
    return this.#retired
  }

  /** `listener` stores the secrets, or ends what was let in by one that has gone. */
  onChange(listener: () => Promise<void>): void {
    this.#listeners.push(listener)
  }

  /** Resolves once the listeners have dealt with every change so far. */
  async settled(): Promise<void> {
    await this.#settled
  }

  /** Call it only for the secret that the latest layout names as the next. */
  addNext(secret: string): void {
    if (!this.#secrets.includes(secret)) this.#set([...this.#secrets.slice(0, 1), secret])
  }

  /** A layout that is older than the secrets changes nothing. */
  follow({ secret, retired }: Access): void {
    if (retired.length > 0) this.#retired = retired
    // One that has been away for long may hold a secret that the layout has forgotten.
    const at = this.#secrets.findIndex(own => this.idOf(own) === secret)
    this.#keep(this.#secrets.slice(Math.max(0, at)), retired)
  }

  /** Drops the secrets that another member has said are retired. */
  drop(retired: readonly string[]): void {
    this.#keep(this.#secrets, retired)
  }

  #keep(secrets: readonly string[], retired: readonly string[]): void {
    const kept = secrets.filter(secret => !retired.includes(this.idOf(secret)))
    if (kept.length < this.#secrets.length) this.#set(kept)
  }

  #set(secrets: readonly string[]): void {
    this.#secrets = secrets
    // Listeners deal with all the secrets each time, so an earlier failure is made good.
    const earlier = this.#settled.catch(() => {})
    this.#settled = Promise.all([earlier, ...this.#listeners.map(listener => listener())])
    // Whoever depends on it hears of a failure from `settled`.
    this.#settled.catch(() => {})
  }
}
