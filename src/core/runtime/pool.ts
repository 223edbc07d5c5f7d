/**
 * A stock that callers share, such as memory or connections. A holder may take more only while it
 * then has no more than was free. So one alone gets half, the next half of the rest, and there is
 * always some for a newcomer, without any share being set beforehand.
 */
export class Pool {
  readonly size: number
  readonly #held = new Map<string, number>()
  #total = 0

  constructor(size: number) {
    this.size = size
  }

  get total(): number {
    return this.#total
  }

  heldBy(holder: string): number {
    return this.#held.get(holder) ?? 0
  }

  fits(holder: string, amount: number): boolean {
    return this.heldBy(holder) + amount <= this.size - this.#total
  }

  /** Also where it does not fit: some things cannot be refused. A negative amount is given back. */
  add(holder: string, amount: number): void {
    const held = this.heldBy(holder) + amount
    this.#total += amount
    if (held > 0) this.#held.set(holder, held)
    else this.#held.delete(holder)
  }
}
