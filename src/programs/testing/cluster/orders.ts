// What a cluster and its child processes say to each other.
import type { ConnectOptions, PeerOptions } from '../../../api.js'
import type { Degradation } from '../degradation.js'

export type Role =
  | { role: 'peer'; options: Omit<PeerOptions, 'log' | 'signal'> }
  | { role: 'client'; invite: string; options: Omit<ConnectOptions, 'signal'> }

/** `blocked` lists the libp2p peer ids that the process is cut off from. `app` is a path. */
export type Order =
  | ({ type: 'open'; app: string | undefined; blocked: string[] } & Role)
  | { type: 'block'; blocked: string[] }
  | { type: 'degrade'; degradation: Degradation }
  | { type: 'call'; name: string; args: unknown[] }
  | { type: 'leave' | 'close' }

/** A client has only an `id`. */
export interface Answer {
  id: string
  name?: string
  invite?: string
  /** What a call gave. */
  result?: unknown
}

/** What was thrown. A copy of an error would lose its own fields, such as its code. */
export type Thrown =
  | { value: unknown }
  | {
      isOurs: boolean
      name: string
      message: string
      stack?: string
      fields: object
      cause?: Thrown
    }

/** `at` is by `machineMs`. */
export type Report =
  | { type: 'answer'; number: number; answer: Answer }
  | { type: 'error'; number: number; thrown: Thrown }
  | { type: 'log'; at: number; line: string }
