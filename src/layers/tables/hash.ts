import { mixBits } from '../../model/mix-bits.js'

/** FNV-1a, mixed because its users go by the low bits. All peers must agree on it. */
export function hashOf(key: string, seed = 0): number {
  let hash = 0x811c9dc5 ^ seed
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193)
  return mixBits(hash)
}
