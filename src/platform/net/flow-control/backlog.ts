import { MAX_WAITING_BYTES } from '../limits.js'

/** Whether `bytes` more may wait. One message by itself always may, or it could never be sent. */
export function fits(bytes: number, waitingBytes: number): boolean {
  return waitingBytes === 0 || waitingBytes + bytes <= MAX_WAITING_BYTES
}

/** Messages that wait their turn, oldest first, under numbers that rise from 1. */
export class Backlog<T extends { readonly bytes: number }> {
  readonly #items = new Map<number, T>()
  #lastNumber = 0
  #bytes = 0

  get size(): number {
    return this.#items.size
  }

  get bytes(): number {
    return this.#bytes
  }

  hasRoomFor(bytes: number): boolean {
    return fits(bytes, this.#bytes)
  }

  add(item: T): void {
    this.#items.set(++this.#lastNumber, item)
    this.#bytes += item.bytes
  }

  delete(number: number): void {
    this.#bytes -= this.#items.get(number)?.bytes ?? 0
    this.#items.delete(number)
  }

  clear(): void {
    this.#items.clear()
    this.#bytes = 0
  }

  [Symbol.iterator](): Iterator<[number, T]> {
    return this.#items.entries()
  }
}
