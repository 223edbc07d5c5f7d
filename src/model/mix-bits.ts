/**
 * Lets every bit of a 32-bit word reach every other. Peers place the rows of a join by it, so it
 * must never change.
 */
export function mixBits(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b)
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35)
  return (word ^ (word >>> 16)) >>> 0
}
