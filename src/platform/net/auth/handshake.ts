// Both sides prove that they know the mesh's secret before either parses anything else. A guest
// proves the key of its limited invite instead, and the member answers it with a signature.
// The frames are:
//
// 1. From the opener, and then the answerer: a hello (`hello.ts`).
// 2. From the opener: a proof of the mesh's id, and one of each secret that it has, which are two
//    during a rotation. A guest sends a proof of its grant's key, and the grant's id.
// 3. From the answerer: a verdict of one byte. `ACCEPTED` is followed by its own proof or
//    signature, and `WRONG_SECRET` by the ids of retired secrets, which the opener then drops.
// 4. From both, but not from a guest: a greeting, in MessagePack.
//
// A proof is the HMAC-SHA-256 of `transcriptOf` under the key that it proves.
import { multiaddr } from '@multiformats/multiaddr'
import * as v from 'valibot'
import type { Keyring } from '../../../core/runtime/keyring.js'
import type { GrantCheck } from '../../../core/runtime/network.js'
import { endedInvite, RangemeshError } from '../../../errors.js'
import type { Origin } from '../../../model/layout/access.js'
import { bytesOf, concat, hmacSha256, randomBytes, sameBytes, textOf } from '../../system.js'
import { GRANT_ID_BYTES, meshName, type Pass } from '../invite.js'
import {
  MAX_ADDRESSES_PER_PEER,
  MAX_ADDRESS_CHARS,
  MAX_GREETING_FRAME_BYTES,
  MAX_PROOF_FRAME_BYTES
} from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'
import { msgpack } from '../stream/frames.js'
import { NONCE_BYTES, helloWith, nonceIn } from './hello.js'
import {
  bytesOfSecret,
  isSigned,
  originOf,
  SECRET_ID_BYTES,
  signerFrom,
  textOfSecret
} from './secrets.js'

const PROOF_BYTES = 32
/** As many as fit a verdict. */
const RETIRED_IDS = 7
const [ACCEPTED, OTHER_MESH, WRONG_SECRET, UNSURE] = [0, 1, 2, 3]

const GreetingShape = v.object({
  id: v.pipe(v.string(), v.maxLength(64)),
  addresses: v.pipe(
    v.array(v.pipe(v.string(), v.maxLength(MAX_ADDRESS_CHARS), v.check(isAddress))),
    v.maxLength(MAX_ADDRESSES_PER_PEER)
  )
})

/** What each side says of itself after the proofs. `id` is its member id, or `''` for a client. */
type Greeting = v.InferOutput<typeof GreetingShape>

export interface Parties {
  meshId: Uint8Array
  /** A guest's is empty, and it has a `pass`. */
  keyring: Keyring
  pass?: Pass
  protocol: string
  /** libp2p peer ids, which Noise has proved. */
  opener: string
  answerer: string
  own: Greeting
}

/** The far side of a stream, and the secret that the proofs rest on. A guest has a `grant`. */
export interface Proved extends Greeting {
  secret?: string
  grant?: string
}

type Transcript = (role: 'mesh' | 'opener' | 'answerer' | 'guest' | 'member') => Uint8Array

export async function openHandshake(stream: FramedStream, parties: Parties): Promise<Proved> {
  const { meshId, keyring, pass } = parties
  const nonce = randomBytes(NONCE_BYTES)
  stream.send(helloWith(nonce))
  const hello = await stream.read(MAX_PROOF_FRAME_BYTES)
  const said = transcriptOf(parties, nonce, nonceIn(hello, parties.answerer))
  const { secrets } = keyring
  const claims =
    pass === undefined
      ? secrets.map(secret => proofBy(secret, said('opener')))
      : [hmacSha256(pass.key, said('guest')), bytesOf(pass.grant, 'latin1')]
  stream.send([hmacSha256(meshId, said('mesh')), ...claims])
  const verdict = await stream.read(MAX_PROOF_FRAME_BYTES)
  const proof = verdict.subarray(1)
  if (verdict[0] === OTHER_MESH) {
    throw new RangemeshError(
      'WRONG_MESH',
      `The invite is for mesh ${meshName(parties)}, but the peer at its address belongs to another. Get a fresh invite from a member.`
    )
  }
  if (pass !== undefined) {
    if (verdict[0] === UNSURE) throw uncheckedInvite()
    if (verdict[0] !== ACCEPTED) throw endedInvite()
    if (!(await isSigned(pass, said('member'), proof))) throw new Error('It is no member')
    return readGreeting(stream)
  }
  // Only one who has seen the layout knows the id of a secret.
  if (verdict[0] === WRONG_SECRET) keyring.drop(partsOf(proof, SECRET_ID_BYTES).map(textOfSecret))
  const secret = secrets.find(secret => sameBytes(proof, proofBy(secret, said('answerer'))))
  if (verdict[0] !== ACCEPTED || secret === undefined) throw wrongSecret()
  stream.send([msgpack.pack(parties.own)])
  return { ...(await readGreeting(stream)), secret }
}

function wrongSecret(): RangemeshError {
  return new RangemeshError(
    'UNAUTHORIZED',
    'The mesh does not accept the secret in this invite, which may have been changed. Get a fresh invite from a member.'
  )
}

function uncheckedInvite(): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    'A member answers, but cannot check a limited invite until it reaches most of the voters. Start the peers that are down, or try again later.'
  )
}

export async function answerHandshake(
  stream: FramedStream,
  parties: Parties,
  grants: GrantCheck | undefined
): Promise<Proved> {
  const { meshId, keyring } = parties
  const hello = await stream.read(MAX_PROOF_FRAME_BYTES)
  const nonce = randomBytes(NONCE_BYTES)
  // Sent even to another protocol, so that it can say what is wrong.
  stream.send(helloWith(nonce))
  const said = transcriptOf(parties, nonceIn(hello, parties.opener), nonce)
  const claim = await stream.read(MAX_PROOF_FRAME_BYTES)
  const [meshProof = claim, ...proofs] = partsOf(claim, PROOF_BYTES)
  const grant = proofs.at(1)?.length === GRANT_ID_BYTES ? textOf(proofs[1], 'latin1') : undefined
  const restored = grant === undefined ? undefined : grants?.originOf(grant)
  const meshIds = restored === undefined ? [meshId] : [meshId, bytesOfSecret(restored.meshId)]
  if (!meshIds.some(id => sameBytes(meshProof, hmacSha256(id, said('mesh'))))) {
    stream.send([Uint8Array.of(OTHER_MESH)])
    throw new RangemeshError('WRONG_MESH', 'The caller belongs to another mesh.')
  }
  if (grant !== undefined) {
    const proved = await answerGuest(stream, parties, { grant, proof: proofs[0], said }, grants)
    stream.send([msgpack.pack(parties.own)])
    return proved
  }
  // The newest, so that the stream outlasts a rotation that is under way.
  const secret = keyring.secrets.findLast(secret =>
    proofs.some(proof => sameBytes(proof, proofBy(secret, said('opener'))))
  )
  if (secret === undefined) {
    const retired = keyring.retired.slice(-RETIRED_IDS).map(bytesOfSecret)
    stream.send([Uint8Array.of(WRONG_SECRET), ...retired])
    throw new RangemeshError('UNAUTHORIZED', 'The caller does not know the secret.')
  }
  stream.send([Uint8Array.of(ACCEPTED), proofBy(secret, said('answerer'))])
  stream.send([msgpack.pack(parties.own)])
  return { ...(await readGreeting(stream)), secret }
}

/** A guest sends no greeting, so it has no way to call itself a member. */
async function answerGuest(
  stream: FramedStream,
  { meshId, keyring }: Parties,
  { grant, proof, said }: { grant: string; proof: Uint8Array; said: Transcript },
  grants: GrantCheck | undefined
): Promise<Proved> {
  const originUnder = (secret: string): Origin =>
    grants?.originOf(grant) ?? originOf({ meshId, secret: bytesOfSecret(secret) }, grant)
  const secret = keyring.secrets.find(secret =>
    sameBytes(proof, hmacSha256(bytesOfSecret(originUnder(secret).key), said('guest')))
  )
  const signer = secret === undefined ? '' : originUnder(secret).signer
  const standing = secret === undefined ? 'ended' : await grants?.standingOf(grant)
  if (standing !== 'valid') {
    stream.send([Uint8Array.of(standing === 'ended' ? WRONG_SECRET : UNSURE)])
    throw standing === 'ended' ? endedInvite() : uncheckedInvite()
  }
  const signature = await (await signerFrom(bytesOfSecret(signer))).sign(said('member'))
  stream.send([Uint8Array.of(ACCEPTED), signature])
  return { id: '', addresses: [], secret, grant }
}

function partsOf(bytes: Uint8Array, size: number): Uint8Array[] {
  const length = Math.ceil(bytes.length / size)
  return Array.from({ length }, (_, i) => bytes.subarray(i * size, (i + 1) * size))
}

/**
 * The role keeps a proof from being reflected, the peer ids from being relayed, and the nonces from
 * being replayed.
 */
function transcriptOf(
  { protocol, opener, answerer }: Parties,
  openerNonce: Uint8Array,
  answererNonce: Uint8Array
): Transcript {
  return role => {
    const names = bytesOf([role, protocol, opener, answerer, ''].join('\n'), 'utf8')
    return concat([names, openerNonce, answererNonce])
  }
}

function proofBy(secret: string, transcript: Uint8Array): Uint8Array {
  return hmacSha256(bytesOfSecret(secret), transcript)
}

async function readGreeting(stream: FramedStream): Promise<Greeting> {
  return v.parse(GreetingShape, msgpack.unpack(await stream.read(MAX_GREETING_FRAME_BYTES)))
}

function isAddress(text: string): boolean {
  try {
    return multiaddr(text).bytes.length > 0
  } catch {
    return false
  }
}
