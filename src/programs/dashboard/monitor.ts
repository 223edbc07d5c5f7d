// Asks the mesh how it is, for the page, the metrics and the health check alike.
import type { Report, Served } from '../../core/client/internals.js'
import { messageOf } from '../../errors.js'
import { type Band, bandOf } from '../band.js'

const WATCHED_MS = 1000
/** With no page open, the history is kept more coarsely. */
const UNWATCHED_MS = 5000
const FRESH_MS = 400
const REPORT_TIMEOUT_MS = 3000
const HISTORY_MS = 5 * 60_000

/** The mesh at one moment. A figure is `null` where there is none, and the page draws a gap. */
interface Sample {
  at: number
  imbalance: number | null
  /** The most imbalance that counted as balanced. */
  goal: number | null
  requestsPerSecond: number | null
  latencyMs: number | null
}

export interface Reading {
  /** The latest that the mesh gave; stale if there is a `failure`. */
  report: Report | undefined
  band: Band | undefined
  failure: string | undefined
  history: Sample[]
}

/**
 * What was served between two reports. A peer that restarted or was away in one of them counts for
 * nothing.
 */
function servedBetween(
  before: readonly Served[],
  after: readonly Served[]
): { requests: number; requestMs: number } {
  const earlier = new Map(before.map(served => [served.name, served]))
  const sum = { requests: 0, requestMs: 0 }
  for (const { name, requests, requestMs } of after) {
    const then = earlier.get(name)
    if (then === undefined || requests < then.requests) continue
    sum.requests += requests - then.requests
    sum.requestMs += requestMs - then.requestMs
  }
  return sum
}

export class Monitor {
  readonly #ask: (options: { timeout: number; signal: AbortSignal }) => Promise<Report>
  readonly #stopping = new AbortController()
  readonly #timer = setInterval(() => {
    if (performance.now() - this.#readAt > UNWATCHED_MS) void this.read()
  }, WATCHED_MS).unref()
  readonly #reading: Reading = {
    report: undefined,
    band: undefined,
    failure: undefined,
    history: []
  }
  #readAt = -Infinity
  #sampled: { at: number; served: Served[] | undefined } = { at: -Infinity, served: undefined }
  #asking: Promise<void> | undefined

  constructor(ask: (options: { timeout: number; signal: AbortSignal }) => Promise<Report>) {
    this.#ask = ask
  }

  /** However many callers there are, the mesh gets one question at a time, and few a second. */
  async read(): Promise<Reading> {
    if (performance.now() - this.#readAt > FRESH_MS) {
      await (this.#asking ??= this.#refresh().finally(() => {
        this.#asking = undefined
      }))
    }
    return this.#reading
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#stopping.abort()
  }

  async #refresh(): Promise<void> {
    let report: Report | undefined
    try {
      report = await this.#ask({ timeout: REPORT_TIMEOUT_MS, signal: this.#stopping.signal })
      Object.assign(this.#reading, { report, band: bandOf(report.status), failure: undefined })
    } catch (error) {
      this.#reading.failure = messageOf(error)
    }
    this.#readAt = performance.now()
    if (this.#readAt - this.#sampled.at >= WATCHED_MS) this.#sample(report)
  }

  #sample(report: Report | undefined): void {
    const { at: then, served: before } = this.#sampled
    const served =
      report === undefined || before === undefined
        ? undefined
        : servedBetween(before, report.served)
    const { low = 0, high = 0 } = (report && this.#reading.band) ?? {}
    const at = Date.now()
    this.#reading.history = [
      ...this.#reading.history.filter(sample => sample.at <= at && at - sample.at < HISTORY_MS),
      {
        at,
        imbalance: report?.status.imbalance ?? null,
        goal: low === 0 ? null : high / low,
        requestsPerSecond:
          served === undefined ? null : (served.requests / (this.#readAt - then)) * 1000,
        latencyMs:
          served === undefined || served.requests === 0 ? null : served.requestMs / served.requests
      }
    ]
    this.#sampled = { at: this.#readAt, served: report?.served }
  }
}
