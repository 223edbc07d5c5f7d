/**
 * Says once what the status says of several peers, so that a dozen handovers do not bury what is
 * wrong. It goes by the peers' names, and knows nothing of the wording. Those that are `down` are
 * all named.
 */
export function gathered(reasons, names, down = []) {
  const longestFirst = names.toSorted((a, b) => b.length - a.length)
  const subjects = new Map()
  for (const reason of reasons) {
    const subject = longestFirst.find(name => reason.startsWith(`${name} `)) ?? ''
    const name = down.includes(subject) ? '' : subject
    const rest = reason.slice(name.length)
    subjects.set(rest, [...(subjects.get(rest) ?? []), name])
  }
  return [...subjects].map(
    ([rest, [first, ...others]]) =>
      first + (first === '' || others.length === 0 ? '' : ` (and ${others.length} more)`) + rest
  )
}
