// Which holder is right about a key. None is trusted for being the owner: its disk may be the one
// that has lost something.
import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'

/** What each holder has under a key, the owner first. */
export interface Dispute {
  key: Bytes
  values: Array<Bytes | null>
}

/** What most holders have, if there is such a thing. */
export function commonValue({ values }: Dispute): Bytes | null | undefined {
  return values.find(value => 2 * values.filter(other => other === value).length > values.length)
}

/** `surplus` is what the owner's store has beyond its accounts. Gives that, with `value` stored. */
export function surplusWith(surplus: Size, { key, values }: Dispute, value: Bytes | null): Size {
  const bytes = (it: Bytes | null): number => (it === null ? 0 : bytesOf(key, it))
  return {
    keys: surplus.keys + Number(value !== null) - Number(values[0] !== null),
    bytes: surplus.bytes + bytes(value) - bytes(values[0])
  }
}

/** The value that brings the owner nearest to its accounts. Where none does, reads keep theirs. */
export function byAccounts(surplus: Size, dispute: Dispute): Bytes | null {
  const isNearer = (a: Size, b: Size): boolean =>
    (Math.abs(a.keys) - Math.abs(b.keys) || Math.abs(a.bytes) - Math.abs(b.bytes)) < 0
  // A key that has gone may hide behind one that has come back, and deleting it cannot be undone.
  const isExact = surplus.keys === 0 && surplus.bytes === 0
  if (dispute.values[0] === null && !isExact) return dispute.values.find(it => it !== null) ?? null
  const after = (value: Bytes | null): Size => surplusWith(surplus, dispute, value)
  return dispute.values.reduce((best, value) =>
    isNearer(after(value), after(best)) ? value : best
  )
}
