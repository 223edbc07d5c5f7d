// What a cluster and its child processes say to each other.
import type { PeerOptions } from '../../api.js'
import type { ErrorCode } from '../../errors.js'
import type { Degradation } from './degrade.js'

/** `blocked` lists the libp2p peer ids that the peer is cut off from. */
export type Order =
  | { type: 'open'; options: Omit<PeerOptions, 'log' | 'signal'>; blocked: string[] }
  | { type: 'block'; blocked: string[] }
  | { type: 'degrade'; degradation: Degradation }
  | { type: 'leave' | 'close' }

export interface Answer {
  id: string
  name: string
  invite: string
}

export type Report =
  | { type: 'answer'; number: number; answer: Answer }
  | { type: 'error'; number: number; code: ErrorCode | undefined; message: string }
  | { type: 'log'; line: string }
