import type { Contact } from '../../model/layout/layout.js'

/**
 * An authenticated stream of msgpack messages, for a layer with a protocol of its own. Iteration
 * ends when the far side has closed, and throws if it aborted or the connection broke.
 */
export interface Channel extends AsyncIterable<unknown> {
  /** Set if the far side has only a limited invite: the id of its grant. */
  grant?: string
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
