// Calls and their answers on one libp2p stream. The nodes are set up as rangemesh's are, with TCP,
// Noise and yamux, and frames are cut in the same way.
import { multiaddr } from '@multiformats/multiaddr'
import { pack, unpack } from 'msgpackr'
import { startOwnNode } from '../../../dist/platform/net/host/own-node.js'
import { FrameReader, toFrame } from '../../../dist/platform/net/stream/frames.js'

const PROTOCOL = '/bare/1'

/** Returns a function that sends a message. Those of one turn share a frame. */
function exchange(stream, receive) {
  const reader = new FrameReader(Infinity)
  stream.addEventListener('message', ({ data }) => {
    for (const segment of data instanceof Uint8Array ? [data] : data) reader.push(segment)
    for (let frame; (frame = reader.next());) for (const message of unpack(frame)) receive(message)
  })
  const outbox = []
  const flush = () => stream.status === 'open' && stream.send(toFrame([pack(outbox.splice(0))]))
  return message => {
    if (outbox.push(message) === 1) setImmediate(flush)
  }
}

function serve(stream, handlers) {
  const send = exchange(stream, async ([id, type, body]) => {
    const answer = await handlers[type](body)
    if (id !== null) send([id, answer])
  })
}

/** `ask` resolves to the answer, and `tell` gets none. */
function linkOn(stream) {
  const calls = new Map()
  let lastId = 0
  const send = exchange(stream, ([id, answer]) => {
    calls.get(id).resolve(answer)
    calls.delete(id)
  })
  const ended = () => new Error('A process of the bare store has ended.')
  stream.addEventListener('close', () => calls.forEach(call => call.reject(ended())))
  return {
    tell: (type, body) => send([null, type, body]),
    ask: (type, body) =>
      new Promise((resolve, reject) => {
        if (stream.status !== 'open') throw ended()
        calls.set(++lastId, { resolve, reject })
        send([lastId, type, body])
      })
  }
}

export async function startNode() {
  const { host, listen, stop } = await startOwnNode()
  return {
    /** Resolves to the address. */
    async listen(handlers) {
      await host.registrar.handle(PROTOCOL, stream => serve(stream, handlers))
      return listen('/ip4/127.0.0.1/tcp/0')
    },
    async dial(address) {
      const connection = await host.connectionManager.openConnection(multiaddr(address))
      return linkOn(await connection.newStream(PROTOCOL))
    },
    stop
  }
}
