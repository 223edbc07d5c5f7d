import { type Pace, pace } from '../../pace.js'

/** Charges the reading of a table to whoever it is for. */
export interface Meter {
  pace: Pace
  /** Throws if there is no room for so many bytes. */
  keep: (bytes: number) => void
  free: (bytes: number) => void
  /** Runs `read` once it may have so many pages under way. */
  reading: <T>(pages: number, read: () => Promise<T>) => Promise<T>
}

/** For what a handle reads for itself. */
export const UNMETERED: Meter = { pace, keep() {}, free() {}, reading: (_, read) => read() }
