export interface TimelineEntry {
  /** Milliseconds since the cluster or the simulation began. */
  at: number
  /** The name of a peer or a client, or `network`. */
  who: string
  /** A fault, or a line of a log. */
  what: string
}

const MAX_ENTRIES = 100_000

/** Milliseconds by a clock that all the processes of a machine share. */
export function machineMs(): number {
  return Number(process.hrtime.bigint()) / 1e6
}

/** Lines from different processes may arrive out of order. A long run loses its oldest. */
export function addInOrder(timeline: TimelineEntry[], { at, who, what }: TimelineEntry): void {
  const entry = { at: Math.round(at * 1000) / 1000, who, what }
  timeline.splice(timeline.findLastIndex(other => other.at <= entry.at) + 1, 0, entry)
  if (timeline.length > MAX_ENTRIES) timeline.splice(0, MAX_ENTRIES / 10)
}

export function describePartition(side: Iterable<{ name: string }>): string {
  const names = [...side].map(({ name }) => name)
  return names.length === 0 ? 'heal' : `partition ${names.join(', ')}`
}
