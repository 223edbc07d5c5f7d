import type { Channel, Channels } from '../../../core/runtime/channel.js'
import { RangemeshError } from '../../../errors.js'
import { localPair } from './local-channel.js'
import { RemoteChannel } from './remote-channel.js'
import { type StreamManager, describeFailure } from './stream-manager.js'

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
        return new RemoteChannel(await streams.open(to.id, protocol, signal), streams.uplink)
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
        const channel = new RemoteChannel(admitted, streams.uplink)
        const { guest } = channel.caller
        if (guest === undefined) return handler(channel)
        if (space === undefined) return channel.abort(new Error('It is closed to guests'))
        const mayGoOn = async (): Promise<boolean> =>
          (await streams.clients.grants?.standingOf(guest.grant, space)) === 'valid'
        handler(guarded(channel, mayGoOn))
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
