// libp2p nodes as an application would set them up, with the libraries as they come.
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'

/** Gives the function that starts a node with `mesh` as its service, until the end of the test. */
export function apps(defer) {
  return async (mesh, extra) => {
    const node = await createLibp2p({
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      services: mesh === undefined ? {} : { mesh },
      ...extra
    })
    defer(() => node.stop())
    return node
  }
}
