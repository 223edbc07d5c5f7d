import type { Contact } from '../../model/layout/layout.js'
import type { Caller } from './network.js'

/**
 * An authenticated stream of msgpack messages, for a layer with a protocol of its own. Iteration
 * ends when the far side has closed, and throws if it aborted or the connection broke.
 */
export interface Channel extends AsyncIterable<unknown> {
  /** The far side, as it has proved itself. */
  caller: Caller
  /** Waits under back-pressure: a slow reader slows the sender. */
  send: (message: unknown) => Promise<void>
  /** Says that nothing more will be sent, once all that was sent has left. Reading goes on. */
  close: () => Promise<void>
  /** Ends both directions at once. */
  abort: (error: Error) => void
}

export interface Channels {
  /**
   * `protocol` is a libp2p protocol id, such as `/rangemesh/tables/1`. Fails with `UNAVAILABLE` if
   * `to` does not answer. Given only an id, it goes by what it knows of that member.
   */
  open: (to: Contact | { id: string }, protocol: string, signal?: AbortSignal) => Promise<Channel>
  /** It serves the guests who may read `space`, and without that none. */
  accept: (protocol: string, handler: (channel: Channel) => void, space?: string) => Promise<void>
}
