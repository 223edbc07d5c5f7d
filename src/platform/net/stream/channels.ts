import type { Channel, Channels } from '../../../core/runtime/channel.js'
import type { Caller } from '../../../core/runtime/network.js'
import { RangemeshError } from '../../../errors.js'
import { packValue } from './frames.js'
import { type Admitted, type StreamManager, callerOf, describeFailure } from './stream-manager.js'
import { ReceiveQueue } from './receive-queue.js'
import { MAX_FRAME_BYTES, MAX_GUEST_FRAME_BYTES } from '../limits.js'
import { checkGuestFrame } from '../auth/guest-frames.js'
import { nextTurn } from '../waits.js'

/**
 * Follows the last message. No message packs to nothing, and without it a dead process would look
 * like one that had finished.
 */
const END_OF_STREAM: Uint8Array[] = []

export function createChannels(streams: StreamManager): Channels {
  const handlers = new Map<string, (channel: Channel) => void>()
  return {
    async open(to, protocol, signal) {
      signal?.throwIfAborted()
      if (to.id === streams.self) {
        const handler = handlers.get(protocol)
        if (handler === undefined) {
          throw new RangemeshError(
            'UNAVAILABLE',
            `This peer does not serve ${protocol} yet. Try again.`
          )
        }
        const [near, far] = localPair({ member: streams.self, peerId: streams.self })
        handler(far)
        return near
      }
      if ('peerId' in to) streams.book.learn(to)
      try {
        return remoteChannel(await streams.open(to.id, protocol, signal))
      } catch (cause) {
        signal?.throwIfAborted()
        throw (
          streams.refusalIn(cause) ??
          new RangemeshError(
            'UNAVAILABLE',
            `A member did not answer on ${protocol} (${describeFailure(cause)}). Try again.`,
            { cause }
          )
        )
      }
    },
    async accept(protocol, handler, space) {
      await streams.accept(protocol, admitted => {
        const { stream, guest } = admitted
        if (guest === undefined) return handler(remoteChannel(admitted))
        if (space === undefined) return stream.abort(new Error('It is closed to guests'))
        const mayGoOn = async (): Promise<boolean> =>
          (await streams.guests.grants?.standingOf(guest.grant, space)) === 'valid'
        handler(guarded(remoteChannel(admitted), mayGoOn))
      })
      handlers.set(protocol, handler)
    }
  }
}

/** No message of a guest's is read unless its grant is valid just then. */
function guarded(channel: Channel, mayGoOn: () => Promise<boolean>): Channel {
  return {
    ...channel,
    async *[Symbol.asyncIterator]() {
      for await (const message of channel) {
        if (await mayGoOn()) yield message
        else channel.abort(new Error('Its invite does not allow this'))
      }
    }
  }
}

function remoteChannel(admitted: Admitted): Channel {
  const { stream, guest } = admitted
  const received = new ReceiveQueue(full => {
    stream.setPaused(full)
  })
  const abort = (error: Error): void => {
    received.abort(error)
    stream.abort(error)
  }
  if (guest !== undefined) guest.bufferedBytes = () => received.bytes
  stream.listen(guest === undefined ? MAX_FRAME_BYTES : MAX_GUEST_FRAME_BYTES, {
    frame: frame => {
      if (guest !== undefined) checkGuestFrame(frame)
      if (frame.length === 0) received.end()
      else received.push(frame)
    },
    end: error => {
      received.end(broken(error))
    }
  })
  return {
    caller: callerOf(admitted),
    [Symbol.asyncIterator]: () => received.messages(abort),
    async send(message) {
      if (!stream.writable) throw broken()
      stream.send([pack(message)])
      while (stream.congested) {
        await new Promise<void>(resolve => {
          stream.onRoom(resolve)
        })
      }
    },
    async close() {
      if (!stream.writable) return
      stream.send(END_OF_STREAM)
      await stream.finishSending().catch((error: unknown) => {
        throw broken(error)
      })
    },
    abort
  }
}

/** One direction of a channel from a peer to itself. */
class LocalPipe {
  open = true
  room: Promise<void> | undefined
  #makeRoom: (() => void) | undefined
  readonly received = new ReceiveQueue(full => {
    if (full) {
      this.room ??= new Promise(resolve => {
        this.#makeRoom = resolve
      })
    } else {
      this.#release()
    }
  })

  abort(error: Error): void {
    this.open = false
    this.received.abort(error)
    this.#release()
  }

  #release(): void {
    this.#makeRoom?.()
    this.room = undefined
  }
}

function localPair(caller: Caller): [Channel, Channel] {
  const end = (incoming: LocalPipe, outgoing: LocalPipe): Channel => {
    const abort = (error: Error): void => {
      incoming.abort(error)
      outgoing.abort(broken(error))
    }
    return {
      caller,
      [Symbol.asyncIterator]: () => incoming.received.messages(abort),
      async send(message) {
        if (!outgoing.open) throw broken()
        outgoing.received.push(pack(message))
        // Two ends that only ever wait for each other would keep the peer from its heartbeats.
        await (outgoing.room ?? nextTurn())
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

function pack(message: unknown): Uint8Array {
  const packed = packValue(message)
  if (packed.length > MAX_FRAME_BYTES) {
    throw new RangemeshError(
      'TOO_LARGE',
      `A message of ${packed.length} bytes is over the limit of ${MAX_FRAME_BYTES}. Send it in parts.`
    )
  }
  return packed
}

function broken(cause?: unknown): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    'The channel to a member was closed or broke. Try again.',
    { cause }
  )
}
