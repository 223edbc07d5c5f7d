import type { Channel } from '../../../core/runtime/channel.js'
import type { Caller } from '../../../core/runtime/network.js'
import { nextTurn } from '../waits.js'
import { broken, packMessage, unpackMessage } from './channel-messages.js'
import { ReceiveQueue } from './receive-queue.js'

/** One direction of a channel from a peer to itself. */
class LocalPipe {
  open = true
  #room: Promise<void> | undefined
  #makeRoom: (() => void) | undefined
  readonly received: ReceiveQueue = new ReceiveQueue(() => {
    if (!this.received.isFull) this.#release()
  })

  /** Resolves when the sender may go on. */
  push(packed: Uint8Array): Promise<void> {
    this.received.push(packed)
    // Two ends that only ever wait for each other would keep the peer from its heartbeats.
    if (!this.received.isFull) return nextTurn()
    return (this.#room ??= new Promise(resolve => {
      this.#makeRoom = resolve
    }))
  }

  abort(error: Error): void {
    this.open = false
    this.received.abort(error)
    this.#release()
  }

  #release(): void {
    this.#makeRoom?.()
    this.#room = undefined
  }
}

/** The two ends of a channel from a peer to itself. */
export function localPair(caller: Caller): [Channel, Channel] {
  const end = (incoming: LocalPipe, outgoing: LocalPipe): Channel => {
    const abort = (error: Error): void => {
      incoming.abort(error)
      outgoing.abort(broken(error))
    }
    return {
      caller,
      [Symbol.asyncIterator]: () => incoming.received.messages(unpackMessage, abort),
      async send(message) {
        if (!outgoing.open) throw broken()
        await outgoing.push(packMessage(message))
      },
      close() {
        outgoing.open = false
        outgoing.received.end()
        return Promise.resolve()
      },
      abort
    }
  }
  const [there, back] = [new LocalPipe(), new LocalPipe()]
  return [end(back, there), end(there, back)]
}
