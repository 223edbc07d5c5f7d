// What a peer says of its machine each time it starts.
import * as v from 'valibot'

/** Each is left out where it has its default. Earlier releases stored none. */
export const TraitsShape = v.object({
  /** What fails together. */
  zone: v.optional(v.string()),
  /** It may vanish at any moment. A member that is not transient is *permanent*. */
  transient: v.optional(v.boolean()),
  weight: v.optional(v.pipe(v.number(), v.finite(), v.gtValue(0)))
})
export type Traits = v.InferOutput<typeof TraitsShape>

/** `subject` with just these traits. */
export function withTraits<T extends Traits>(subject: T, { zone, transient, weight }: Traits): T {
  const next = { ...subject, zone, transient, weight }
  if (zone === undefined) delete next.zone
  if (transient !== true) delete next.transient
  if ((weight ?? 1) === 1) delete next.weight
  return next
}

export function haveSameTraits(a: Traits, b: Traits): boolean {
  return a.zone === b.zone && a.transient === b.transient && a.weight === b.weight
}

export function isPermanent({ transient }: Traits): boolean {
  return transient !== true
}

export function weightOf({ weight = 1 }: Traits): number {
  return weight
}

export function countZones(members: readonly Traits[]): number {
  return new Set(members.map(member => member.zone)).size
}

/**
 * Adds `candidates` to `chosen` until it has `count`: each time the first from a zone that it has
 * fewest of. Knowing how many `zones` there are saves looking at all of them.
 */
export function addAcrossZones<T extends Traits>(
  chosen: T[],
  count: number,
  candidates: () => Iterable<T>,
  zones = Infinity
): void {
  while (chosen.length < count) {
    const taken = ({ zone }: Traits): number => chosen.filter(it => it.zone === zone).length
    const least = countZones(chosen) < zones ? 0 : Math.min(...chosen.map(taken))
    let best: T | undefined
    for (const candidate of candidates()) {
      if (chosen.includes(candidate)) continue
      if (best === undefined || taken(candidate) < taken(best)) best = candidate
      if (taken(best) <= least) break
    }
    if (best === undefined) return
    chosen.push(best)
  }
}
