export interface Clock {
  /** Monotonic milliseconds. It may stand still while the machine sleeps. */
  now: () => number
  /** Wall-clock milliseconds. It may jump either way. */
  wall: () => number
  /** Calls `run` once after `ms`, unless the function returned is called first. */
  after: (ms: number, run: () => void) => () => void
  /** Calls `run` once pending input has had its turn. */
  soon: (run: () => void) => void
}

/** A number from 0 up to but not including 1. Ids are made of it, so outside a simulation it must not be seeded. */
export type Random = () => number

export function randomId (random: Random): string {
  const word = (): string => Math.floor(random() * 36 ** 6).toString(36).padStart(6, '0')
  return word() + word() + word()
}
