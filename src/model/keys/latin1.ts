// Byte strings from arrays of bytes, and back. Browsers get latin1.browser.ts in place of this.
import * as portable from './latin1.browser.js'

/** Below this, a loop has finished before a call of Node's would begin. */
const FEW_BYTES = 64

export function fromArray(array: Uint8Array): string {
  if (array.length <= FEW_BYTES) return portable.fromArray(array)
  return Buffer.from(array.buffer, array.byteOffset, array.length).toString('latin1')
}

export function toArray(bytes: string): Uint8Array {
  if (bytes.length <= FEW_BYTES) return portable.toArray(bytes)
  const array = new Uint8Array(bytes.length)
  Buffer.from(array.buffer).write(bytes, 'latin1')
  return array
}

export function isAscii(text: string): boolean {
  return text.length <= FEW_BYTES ? portable.isAscii(text) : Buffer.byteLength(text) === text.length
}

export function copyInto(array: Uint8Array, bytes: string, at: number): void {
  if (bytes.length <= FEW_BYTES) portable.copyInto(array, bytes, at)
  else Buffer.from(array.buffer, array.byteOffset + at, bytes.length).write(bytes, 'latin1')
}
