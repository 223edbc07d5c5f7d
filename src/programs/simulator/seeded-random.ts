import { mixBits } from '../../model/mix-bits.js'

/**
 * Numbers from 0 up to but not including 1, the same ones for the same seed: the hashes of a
 * counter.
 */
export function seededRandom(seed: number): () => number {
  let counter = mixBits(seed)
  return () => mixBits((counter = (counter + 0x9e3779b9) | 0)) / 2 ** 32
}
