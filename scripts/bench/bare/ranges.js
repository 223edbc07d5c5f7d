/** Each owner has a third of the keys that `keyOf` gives. Transaction records lie after them. */
export const RECORDS = '~'
export const RANGES = [
  { gte: '', lt: '55555555' },
  { gte: '55555555', lt: 'aaaaaaaa' },
  { gte: 'aaaaaaaa', lt: RECORDS }
]

export const ownerOf = key => RANGES.findIndex(({ lt }) => key < lt)

/** The part of `gte` to `lt` that `owner` has. */
export function partOf(owner, gte, lt) {
  const range = RANGES[owner]
  return { gte: gte > range.gte ? gte : range.gte, lt: lt < range.lt ? lt : range.lt }
}
