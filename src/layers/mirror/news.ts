// What the mirrors that share a store tell each other.
import { type ErrorCode, messageOf, RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Stored } from './local-copy.js'

/** An error as it can pass between tabs. */
export interface Failure {
  code?: ErrorCode
  message: string
}

export type News =
  | ({ type: 'stored' } & Stored)
  | { type: 'refused'; key: Bytes; value: Bytes | null; failure: Failure }
  /** From the one that follows. */
  | { type: 'following'; isLive: boolean; failure?: Failure }
  /** Asks that one to say so again. */
  | { type: 'hello' }
  /** Asks it to fetch all that the mesh has now, and then to answer with the same `id`. */
  | { type: 'fetch' | 'fetched'; id: string }

export function failureOf(error: unknown): Failure {
  return {
    code: error instanceof RangemeshError ? error.code : undefined,
    message: messageOf(error)
  }
}

export function errorOf({ code, message }: Failure): Error {
  return code === undefined ? new Error(message) : new RangemeshError(code, message)
}
