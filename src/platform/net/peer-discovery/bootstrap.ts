import { setMaxListeners } from '@libp2p/interface'
import type { CallOptions } from '../../../api.js'
import { RangemeshError, hasCode, messageOf } from '../../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../../limits.js'
import { ProtocolMismatch } from '../auth/hello.js'
import { REDIAL_MS, REFUSAL_GRACE_MS, HUNG_UP_TIMEOUT_MS } from '../limits.js'
import { REQUEST_PROTOCOL } from '../request-response/envelope.js'
import { type StreamManager, causesOf, describeFailure } from '../stream/stream-manager.js'
import { sleep } from '../waits.js'

/** How it looks when a libp2p node is at one of its limits, which may soon have room again. */
const HUNG_UP = /ECONNRESET|EPIPE|Unexpected EOF|stream has been reset|closed connection/i
const ABOUT_HANGING_UP =
  "Something took the connection and hung up. It may be a peer that is stopping, a proxy with no peer behind it, or an application's libp2p node at a limit of its connectionManager."

interface Parts {
  streams: StreamManager
  seeds: () => string[]
  /** Told of each seed that could not be reached. */
  lookFor: (seed: string) => void
  lan: boolean
  mdnsFailure: () => string | undefined
}

/**
 * Resolves once some seed has accepted the invite. Requests can only say that nobody answered; this
 * says why. Each seed is tried again and again by itself, and those that mDNS finds meanwhile join
 * in.
 */
export async function bootstrap(
  { streams, seeds, lookFor, lan, mdnsFailure }: Parts,
  { signal, timeout: given }: CallOptions
): Promise<void> {
  const startedMs = performance.now()
  let timeout = given ?? DEFAULT_TIMEOUT_MS
  const over = new AbortController()
  setMaxListeners(Infinity, over.signal)
  const running = new Set<string>()
  const failures = new Map<string, unknown[]>()
  let accept!: (accepted: true) => void
  const accepted = new Promise<true>(resolve => {
    accept = resolve
  })
  function dial(seed: string): void {
    running.add(seed)
    streams
      .open(seed, REQUEST_PROTOCOL, over.signal)
      .then(
        ({ stream }) => {
          accept(true)
          return stream.close()
        },
        (error: unknown) => {
          failures.set(seed, causesOf(error))
          if (!over.signal.aborted) lookFor(seed)
        }
      )
      .finally(() => running.delete(seed))
  }

  try {
    for (;;) {
      signal?.throwIfAborted()
      for (const seed of seeds().filter(seed => !running.has(seed))) dial(seed)
      if (await Promise.race([accepted, sleep(REDIAL_MS, over.signal)])) return
      const elapsedMs = performance.now() - startedMs
      const causes = [...failures.values()].flat()
      const hasHungUp = causes.some(cause => HUNG_UP.test(messageOf(cause)))
      if (hasHungUp) timeout = given ?? HUNG_UP_TIMEOUT_MS
      const refusal = causes.find(cause => hasCode(cause, 'UNAUTHORIZED')) ?? causes.find(isRefusal)
      // The addresses of an old invite may have passed to another mesh, while its own can still be
      // found.
      const mayFindOthers = lan || failures.size < seeds().length
      const isSure = refusal?.code === 'WRONG_MESH' || refusal instanceof ProtocolMismatch
      const isFinal = refusal?.code === 'UNAUTHORIZED' || (isSure && !mayFindOthers)
      const isGraceOver = elapsedMs >= Math.min(timeout, REFUSAL_GRACE_MS)
      if (refusal !== undefined && (isFinal || isGraceOver)) throw refusal
      if (elapsedMs >= timeout) throw unreachable(causes, timeout, mdnsFailure())
    }
  } finally {
    over.abort()
  }
}

/** Greets each seed once. Fails if none accepts, and one of them speaks another protocol. */
export async function checkProtocol(streams: StreamManager, seeds: string[]): Promise<void> {
  const greetings = seeds.map(async seed => {
    await (await streams.open(seed, REQUEST_PROTOCOL)).stream.close()
  })
  await Promise.any(greetings).catch((failures: unknown) => {
    const mismatch = causesOf(failures).flatMap(failure => streams.mismatchIn(failure) ?? [])
    if (mismatch.length > 0) throw mismatch[0]
  })
}

function isRefusal(error: unknown): error is RangemeshError {
  return (
    hasCode(error, 'UNAUTHORIZED') || hasCode(error, 'WRONG_MESH') || hasCode(error, 'INCOMPATIBLE')
  )
}

function unreachable(causes: unknown[], timeoutMs: number, mdnsFailure?: string): RangemeshError {
  // A member that has answered knows more of the cause than we do.
  const told = causes.find(cause => hasCode(cause, 'UNAVAILABLE'))
  if (told !== undefined) return told
  const failure = describeFailure(new AggregateError(causes))
  const sentences = [
    `No member of the mesh answered within ${timeoutMs} ms (${failure}).`,
    HUNG_UP.test(failure) ? ABOUT_HANGING_UP : undefined,
    mdnsFailure,
    'Check that a member is running and can be reached from here, or get a fresh invite from it.'
  ]
  return new RangemeshError('UNAVAILABLE', sentences.filter(Boolean).join(' '))
}
