// The first frame of each side of a stream: the protocol's number, a nonce, and the release. Every
// protocol keeps this frame and the libp2p protocol ids, so any two can tell each other apart.
import { RangemeshError } from '../../../errors.js'
import { PROTOCOL } from '../../../model/protocol/version.js'
import { VERSION } from '../../../version.js'
import { bytesOf, textOf } from '../../system.js'

export const NONCE_BYTES = 32
export const OWN_RELEASE = `rangemesh ${VERSION} (protocol ${PROTOCOL})`

/** The libp2p node `peerId` speaks another protocol. It may be of another mesh. */
export class ProtocolMismatch extends RangemeshError {
  readonly peerId: string
  readonly protocol: number

  constructor(peerId: string, protocol: number, version: string) {
    const release = /^[\w.+-]{1,32}$/.test(version) ? `rangemesh ${version}` : 'another rangemesh'
    const older = protocol < PROTOCOL ? 'that one' : 'this one'
    super(
      'INCOMPATIBLE',
      `The other side runs ${release} (protocol ${protocol}), and this is ${OWN_RELEASE}. Upgrade ${older}. A mesh is upgraded as a whole: stop all its peers, install one release for them and their clients, and start them again.`
    )
    this.peerId = peerId
    this.protocol = protocol
  }
}

export function helloWith(nonce: Uint8Array): Uint8Array[] {
  return [Uint8Array.of(PROTOCOL), nonce, bytesOf(VERSION, 'latin1')]
}

/** Throws unless `hello`, which the libp2p node `from` has sent, is of our protocol. */
export function nonceIn(hello: Uint8Array, from: string): Uint8Array {
  const end = 1 + NONCE_BYTES
  if (hello.length < end) throw new Error('Malformed handshake')
  const [protocol] = hello
  if (protocol === PROTOCOL) return hello.subarray(1, end)
  // Protocol 2 had its number in the libp2p protocol id, and a 1 here.
  if (protocol === 1) throw new ProtocolMismatch(from, 2, '0.1.0')
  throw new ProtocolMismatch(from, protocol, textOf(hello.subarray(end), 'latin1'))
}
