// Random tuples, and their order written from the documentation rather than from the encoding.
import fc from 'fast-check'

const TYPES = ['boolean', 'number', 'bigint', 'Date', 'string', 'Uint8Array']
const rank = element =>
  TYPES.indexOf(typeof element === 'object' ? element.constructor.name : typeof element)

export function compareElements(a, b) {
  if (rank(a) !== rank(b)) return Math.sign(rank(a) - rank(b))
  if (typeof a === 'string' || a instanceof Uint8Array)
    return Buffer.compare(Buffer.from(a), Buffer.from(b))
  if (a < b) return -1
  return a > b ? 1 : 0
}

export function compareTuples(a, b) {
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    const order = compareElements(a[i], b[i])
    if (order !== 0) return order
  }
  return Math.sign(a.length - b.length)
}

export const startsWith = (tuple, prefix) =>
  compareTuples(tuple.slice(0, prefix.length), prefix) === 0

/** Few and awkward characters and bytes, so that one value is often a prefix of another. */
export const awkwardText = fc.string({
  unit: fc.constantFrom('\0', '\x01', '\x02', 'a', 'ÿ', '\ufeff', '\uffff', '😀', '\u{10ffff}'),
  maxLength: 3
})
export const awkwardBytes = fc
  .array(fc.constantFrom(0, 1, 2, 0x7f, 0x80, 0xfe, 0xff), { maxLength: 3 })
  .map(bytes => Uint8Array.from(bytes))

export const ELEMENTS = {
  boolean: fc.boolean(),
  number: fc
    .oneof(fc.double({ noNaN: true }), fc.integer({ min: -70, max: 70 }), fc.maxSafeInteger())
    .map(number => number + 0),
  bigint: fc.oneof(
    fc.bigInt({ min: -300n, max: 300n }),
    fc.bigInt({ min: -(2n ** 1100n), max: 2n ** 1100n })
  ),
  date: fc.date({ noInvalidDate: true }),
  string: fc.oneof(awkwardText, fc.string({ unit: 'binary' })),
  bytes: fc.oneof(awkwardBytes, fc.uint8Array())
}

export const element = fc.oneof(...Object.values(ELEMENTS))
export const tuple = fc.array(element, { maxLength: 3 })
