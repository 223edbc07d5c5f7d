// The types that users of `simulate` see. docs/testing.md describes each method.
import type { CallOptions, ConnectOptions, Mesh, PeerOptions, Settings } from '../../../api.js'
import type { Degradation } from '../degradation.js'
import type { TimelineEntry } from '../timeline.js'

export interface SimulationOptions extends Partial<Settings> {
  /** Decides the whole run; 1 by default. */
  seed?: number
  /** How many seeds to try, from `seed` up. */
  seeds?: number
  /** How many; 3 by default. */
  peers?: number
  /** Bytes that each may store. */
  capacity?: number
  /** Lets the seed kill, pause, slow and cut off at will, until `calm()`. */
  faults?: boolean
  signal?: AbortSignal
  /** Simulated milliseconds that a run may take. */
  timeout?: number
}

export type SimulatedPeerOptions = Pick<
  PeerOptions,
  'name' | 'capacity' | 'zone' | 'transient' | 'weight'
>

export interface SimulatedClientOptions extends ConnectOptions {
  /** One that `createInvite` has made in this run. By default, the full invite. */
  invite?: string
  name?: string
}

interface SimulatedProcess {
  readonly name: string
  /** True while paused, too. */
  readonly running: boolean
  kill: () => Promise<void>
  stop: () => Promise<void>
  pause: () => Promise<void>
  resume: () => Promise<void>
  /** In place of any earlier slowing, until `{}` or a restart. */
  degrade: (degradation: Degradation) => Promise<void>
}

export interface SimulatedPeer extends SimulatedProcess {
  restart: (options?: Omit<SimulatedPeerOptions, 'name'>) => Promise<void>
  leave: () => Promise<void>
}

export interface SimulatedClient extends SimulatedProcess {
  /** Runs `run(handle, ...args)`. It rejects with `CLOSED` if the client ends first. */
  call: <T, Args extends unknown[]>(
    run: (handle: Mesh, ...args: Args) => T | Promise<T>,
    ...args: Args
  ) => Promise<T>
  /** It does not end while the client is paused, and never once that has been killed. */
  sleep: (ms: number, options?: Pick<CallOptions, 'signal'>) => Promise<void>
  restart: () => Promise<void>
}

export interface SimulatedWorld {
  readonly seed: number
  /** In the order they were added, running or not. */
  readonly peers: readonly SimulatedPeer[]
  readonly invite: string
  readonly timeline: readonly TimelineEntry[]
  /** A client that is never killed. A partition affects it only if it is listed. */
  connect: (options?: SimulatedClientOptions) => Promise<Mesh>
  addClient: (options?: SimulatedClientOptions) => Promise<SimulatedClient>
  add: (options?: SimulatedPeerOptions) => Promise<SimulatedPeer>
  /** Cuts these off from the others, in place of any earlier partition. */
  partition: (side: ReadonlyArray<SimulatedPeer | SimulatedClient | Mesh>) => Promise<void>
  heal: () => Promise<void>
  /** Ends the seed's own faults, and resolves once they are repaired. */
  calm: () => Promise<void>
  sleep: (ms: number, options?: Pick<CallOptions, 'signal'>) => Promise<void>
  /** Simulated milliseconds since the run began. */
  now: () => number
  /** From 0 up to but not including 1. */
  random: () => number
  /** Adds a line to the timeline. */
  log: (what: string, who?: string) => void
}
