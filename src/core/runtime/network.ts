import type { RangemeshError } from '../../errors.js'
import type { Guest } from '../../model/access/guest-names.js'
import type { Origin } from '../../model/layout/access.js'
import type { Contact } from '../../model/layout/layout.js'
import type { Reply, Request } from '../../model/protocol/messages.js'
import type { Reach } from '../../model/protocol/peer-messages.js'

/** No answer. `unsent` is certain that the request never left; `lost` may have been handled. */
export interface Silence {
  type: 'unsent' | 'lost'
}

/** Who has sent a request. `member` is its member id, or `''` for a client. */
export interface Caller {
  member: string
  /** Tells one client from another. */
  peerId: string
  guest?: Guest | undefined
}

/** A guest's request comes without any field that its shape lacks. The promise never rejects. */
export type Handler = (request: Request, caller: Caller) => Promise<Reply<Request>>

/** Runs the network's own work for a client, such as decoding, at its turn and on its account. */
export type TakeTurn = <T>(caller: Caller, task: () => T) => T | Promise<T>

/** `unsure` is said by a peer that may have missed a revocation. */
export type Standing = 'valid' | 'ended' | 'forbidden' | 'unsure'

/** What the network asks a peer about the grants of its guests. */
export interface GrantCheck {
  /** With a `space`, the grant must cover that too. */
  standingOf: (grant: string, space?: string) => Promise<Standing>
  /** For a grant that has been valid here. It asks nobody. */
  hasEnded: (grant: string) => boolean
  /** Of a grant that a restore has brought. It asks nobody. */
  originOf: (grant: string) => Origin | undefined
}

/**
 * Requests to members, named by member id. They may be lost, delayed and reordered. One may even
 * arrive twice, but a refusal that the caller sees is of its only arrival.
 */
export interface Network {
  /**
   * Never rejects. A request to this peer's own id goes straight to its handler. While it is sure
   * that nothing was lost, since the far side is heard, it waits past `timeoutMs`, up to `mostMs`.
   */
  request: <R extends Request>(
    to: string,
    request: R,
    timeoutMs: number,
    mostMs?: number
  ) => Promise<Reply<R> | Silence>
  /** Adds to what is known of where a member listens. */
  learn: (contact: Contact) => void
  /**
   * Names that `request` accepts for whoever answers at an address from an invite, or one found on
   * the LAN.
   */
  seeds: () => string[]
  /** Where this peer listens; empty for a client. */
  addresses: () => string[]
  /** Why some peer has turned this client away since the last call, if none has let it in. */
  takeRefusal?: () => RangemeshError | undefined
  /** For a status. Nothing is decided by it. */
  reach?: () => Reach
  /** The bytes of large messages that it has sent so far. */
  sentBytes: () => number
  /** Until this is called, requests that arrive are dropped. */
  serve: (handler: Handler, grants?: GrantCheck, takeTurn?: TakeTurn) => void
}
