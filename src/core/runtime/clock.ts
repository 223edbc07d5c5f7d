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

/** Both clocks at once. A time has passed as soon as either says so. */
export interface Moment {
  now: number
  wall: number
}

export function momentOf(clock: Clock): Moment {
  return { now: clock.now(), wall: clock.wall() }
}

/** The wall clock counts too, because the monotonic one may stop in sleep. */
export function msSince(clock: Clock, moment: Moment): number {
  return Math.max(clock.now() - moment.now, clock.wall() - moment.wall)
}

/**
 * A number from 0 up to but not including 1. Ids are made of it, so outside a simulation it must
 * not be seeded.
 */
export type Random = () => number

export function randomId(random: Random): string {
  const word = (): string =>
    Math.floor(random() * 36 ** 6)
      .toString(36)
      .padStart(6, '0')
  return word() + word() + word()
}
