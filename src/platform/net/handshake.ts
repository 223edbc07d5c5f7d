// Both sides prove that they know the mesh's secret before either parses anything else.
// docs/formats.md has the bytes.
import { multiaddr } from '@multiformats/multiaddr'
import * as v from 'valibot'
import { RangemeshError } from '../../errors.js'
import { bytesOf, concat, hmacSha256, randomBytes, sameBytes } from '../system.js'
import { msgpack } from './frames.js'
import { type Credentials, meshName } from './invite.js'
import {
  MAX_ADDRESSES_PER_PEER,
  MAX_ADDRESS_CHARS,
  MAX_GREETING_FRAME_BYTES,
  MAX_PROOF_FRAME_BYTES
} from './limits.js'
import type { Wire } from './wire.js'

const VERSION = 1
const NONCE_BYTES = 32
const PROOF_BYTES = 32
const [ACCEPTED, OTHER_MESH, WRONG_SECRET] = [0, 1, 2]

const GreetingShape = v.object({
  id: v.pipe(v.string(), v.maxLength(64)),
  addresses: v.pipe(
    v.array(v.pipe(v.string(), v.maxLength(MAX_ADDRESS_CHARS), v.check(isAddress))),
    v.maxLength(MAX_ADDRESSES_PER_PEER)
  )
})

/** What each side says of itself after the proofs. `id` is its member id, or `''` for a client. */
export type Greeting = v.InferOutput<typeof GreetingShape>

export interface Parties {
  credentials: Credentials
  protocol: string
  /** libp2p peer ids, which Noise has proved. */
  opener: string
  answerer: string
  own: Greeting
}

export async function openHandshake(wire: Wire, parties: Parties): Promise<Greeting> {
  const nonce = randomBytes(NONCE_BYTES)
  wire.send([Uint8Array.of(VERSION), nonce])
  const proofs = proofsOf(parties, nonce, nonceOf(await wire.read(MAX_PROOF_FRAME_BYTES)))
  wire.send([proofs.mesh, proofs.opener])
  const verdict = await wire.read(MAX_PROOF_FRAME_BYTES)
  if (verdict[0] === OTHER_MESH) {
    throw new RangemeshError(
      'WRONG_MESH',
      `The invite is for mesh ${meshName(parties.credentials)}, but the peer at its address belongs to another. Get a fresh invite from a member.`
    )
  }
  if (verdict[0] !== ACCEPTED || !sameBytes(verdict.subarray(1), proofs.answerer)) {
    throw new RangemeshError(
      'UNAUTHORIZED',
      'The mesh does not accept the secret in this invite. Get a fresh invite from a member.'
    )
  }
  wire.send([msgpack.pack(parties.own)])
  return readGreeting(wire)
}

/** Answers with a version that the opener does not know, so that it says `INCOMPATIBLE`. */
export async function refuseVersion(wire: Wire): Promise<void> {
  await wire.read(MAX_PROOF_FRAME_BYTES)
  wire.send([Uint8Array.of(VERSION + 1)])
}

/** With `check`, the opener is greeted only once its own greeting has passed that. */
export async function answerHandshake(
  wire: Wire,
  parties: Parties,
  check?: (greeting: Greeting) => void
): Promise<Greeting> {
  const hello = await wire.read(MAX_PROOF_FRAME_BYTES)
  const nonce = randomBytes(NONCE_BYTES)
  // Sent even to another version, so that it can say what is wrong.
  wire.send([Uint8Array.of(VERSION), nonce])
  const proofs = proofsOf(parties, nonceOf(hello), nonce)
  const claim = await wire.read(MAX_PROOF_FRAME_BYTES)
  if (!sameBytes(claim.subarray(0, PROOF_BYTES), proofs.mesh)) {
    wire.send([Uint8Array.of(OTHER_MESH)])
    throw new RangemeshError('WRONG_MESH', 'The caller belongs to another mesh.')
  }
  if (!sameBytes(claim.subarray(PROOF_BYTES), proofs.opener)) {
    wire.send([Uint8Array.of(WRONG_SECRET)])
    throw new RangemeshError('UNAUTHORIZED', 'The caller does not know the secret.')
  }
  wire.send([Uint8Array.of(ACCEPTED), proofs.answerer])
  const checked = check && (await readGreeting(wire))
  if (checked !== undefined) check?.(checked)
  wire.send([msgpack.pack(parties.own)])
  return checked ?? readGreeting(wire)
}

function nonceOf(hello: Uint8Array): Uint8Array {
  if (hello.length > 0 && hello[0] !== VERSION) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      `The other peer speaks version ${hello[0]} of the handshake, and this one version ${VERSION}. Run the same release of rangemesh on both.`
    )
  }
  if (hello.length !== 1 + NONCE_BYTES) throw new Error('Malformed handshake')
  return hello.subarray(1)
}

/**
 * The role keeps a proof from being reflected, the peer ids from being relayed, and the nonces from
 * being replayed.
 */
function proofsOf(
  { credentials, protocol, opener, answerer }: Parties,
  openerNonce: Uint8Array,
  answererNonce: Uint8Array
): Record<'mesh' | 'opener' | 'answerer', Uint8Array> {
  const prove = (key: Uint8Array, role: string): Uint8Array => {
    const names = bytesOf([role, protocol, opener, answerer, ''].join('\n'), 'utf8')
    return hmacSha256(key, concat([names, openerNonce, answererNonce]))
  }
  return {
    mesh: prove(credentials.meshId, 'mesh'),
    opener: prove(credentials.secret, 'opener'),
    answerer: prove(credentials.secret, 'answerer')
  }
}

async function readGreeting(wire: Wire): Promise<Greeting> {
  return v.parse(GreetingShape, msgpack.unpack(await wire.read(MAX_GREETING_FRAME_BYTES)))
}

function isAddress(text: string): boolean {
  try {
    return multiaddr(text).bytes.length > 0
  } catch {
    return false
  }
}
