/** LevelDB's files are not as LevelDB wrote them. */
export class Damage extends Error {}

/** Reads LevelDB's encodings from a buffer, and never past its end. */
export class Cursor {
  readonly #bytes: Buffer
  #at = 0

  constructor(bytes: Buffer) {
    this.#bytes = bytes
  }

  get done(): boolean {
    return this.#at >= this.#bytes.length
  }

  take(length: number): Buffer {
    if (length > this.#bytes.length - this.#at) throw new Damage('ends too soon')
    return this.#bytes.subarray(this.#at, (this.#at += length))
  }

  byte(): number {
    if (this.done) throw new Damage('ends too soon')
    return this.#bytes[this.#at++]
  }

  varint(): number {
    let value = 0
    for (let scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = this.byte()
      value += (byte & 0x7f) * scale
      if (byte < 0x80) return value
    }
    throw new Damage('holds a number that never ends')
  }
}
