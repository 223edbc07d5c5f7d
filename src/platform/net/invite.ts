import { multiaddr } from '@multiformats/multiaddr'
import { RangemeshError, invalid } from '../../errors.js'
import { bytesOf, concat, randomBytes, sameBytes, sha256, textOf } from '../system.js'
import { someOf } from './addresses.js'
import { MAX_INVITE_ADDRESSES_PER_PEER, MAX_INVITE_CHARS, MAX_INVITE_PEERS } from './limits.js'

export interface Credentials {
  meshId: Uint8Array
  secret: Uint8Array
}
export interface Seed {
  peerId: string
  addresses: readonly string[]
}
interface Whereabouts {
  lan: boolean
  seeds: readonly Seed[]
}
export interface Invite extends Credentials, Whereabouts {}
/** What a limited invite has in place of the secret. */
export interface Pass {
  grant: string
  key: Uint8Array
  /** The public key that members sign with. */
  meshKey: Uint8Array
}
export interface LimitedInvite extends Whereabouts {
  meshId: Uint8Array
  pass: Pass
}

/** A full invite is of format 1, and a limited one of format 2. */
const [FULL, LIMITED] = [1, 2]
export const GRANT_ID_BYTES = 18
const MESH_ID_BYTES = 16
const SECRET_BYTES = 32
const PASS_BYTES = 2 * SECRET_BYTES + GRANT_ID_BYTES
const CHECKSUM_BYTES = 4
const LAN_FLAG = 1
const MAX_PART_BYTES = 255
const ADVICE = 'Copy the whole of it again, from peer.invite or "rangemesh invite --dir DIR".'

export function newCredentials(): Credentials {
  return { meshId: randomBytes(MESH_ID_BYTES), secret: randomBytes(SECRET_BYTES) }
}

/** Enough of a mesh's id to tell two apart in a message. */
export function meshName({ meshId }: { meshId: Uint8Array }): string {
  return textOf(meshId.subarray(0, 4), 'hex') + '…'
}

/** Keeps the first few seeds, and the first few addresses of each. */
export function formatInvite(invite: Invite | LimitedInvite): string {
  const { meshId, lan, seeds } = invite
  const prefix = prefixOf('pass' in invite ? LIMITED : FULL)
  const parts = seeds
    .slice(0, MAX_INVITE_PEERS)
    .flatMap(({ peerId, addresses }) => [
      `/p2p/${peerId}`,
      ...someOf(addresses, MAX_INVITE_ADDRESSES_PER_PEER)
    ])
    .map(address => multiaddr(address).bytes)
    .filter(part => part.length <= MAX_PART_BYTES)
  const body = concat([
    Uint8Array.of(lan ? LAN_FLAG : 0),
    meshId,
    'pass' in invite ? bytesOfPass(invite.pass) : invite.secret,
    ...parts.flatMap(part => [Uint8Array.of(part.length), part])
  ])
  return prefix + textOf(concat([body, checksumOf(prefix, body)]), 'base64url')
}

function prefixOf(format: number): string {
  return `rangemesh${format}_`
}

function bytesOfPass({ grant, key, meshKey }: Pass): Uint8Array {
  return concat([key, meshKey, bytesOf(grant, 'latin1')])
}

function passIn(bytes: Uint8Array): Pass {
  return {
    key: bytes.subarray(0, SECRET_BYTES),
    meshKey: bytes.subarray(SECRET_BYTES, 2 * SECRET_BYTES),
    grant: textOf(bytes.subarray(2 * SECRET_BYTES), 'latin1')
  }
}

export function parseFullInvite(text: unknown): Invite {
  const invite = parseInvite(text)
  if (!('pass' in invite)) return invite
  throw new RangemeshError(
    'FORBIDDEN',
    'This is a limited invite, which makes a client but no member. Use connect(), or get a full invite from a member.'
  )
}

/** Errors never quote the text: a mistyped invite still has most of the secret. */
export function parseInvite(text: unknown): Invite | LimitedInvite {
  if (typeof text !== 'string') {
    throw invalid(
      `An invite is a string, not ${text === null ? 'null' : typeof text}. Get one from peer.invite or "rangemesh invite --dir DIR".`
    )
  }
  // Mail and terminals wrap long lines.
  const match =
    text.length > MAX_INVITE_CHARS
      ? null
      : /^rangemesh(\d{1,4})_(.*)$/.exec(text.replace(/\s/g, ''))
  if (match === null)
    throw invalid(
      `This is not an invite: one starts with "${prefixOf(FULL)}" or "${prefixOf(LIMITED)}". ${ADVICE}`
    )
  const format = Number(match[1])
  if (format > LIMITED) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      `The invite is of format ${match[1]}, from a newer rangemesh. Upgrade rangemesh to use it.`
    )
  }
  const bytes = bytesOf(match[2], 'base64url')
  const body = bytes.subarray(0, -CHECKSUM_BYTES)
  const prefix = prefixOf(Math.max(FULL, format))
  const headBytes = 1 + MESH_ID_BYTES + (format === LIMITED ? PASS_BYTES : SECRET_BYTES)
  const intact =
    match[0] === prefix + textOf(bytes, 'base64url') &&
    sameBytes(checksumOf(prefix, body), bytes.subarray(-CHECKSUM_BYTES))
  const seeds =
    intact && body.length >= headBytes ? parseSeeds(body.subarray(headBytes)) : undefined
  if (seeds === undefined) throw invalid(`The invite is mistyped or cut short. ${ADVICE}`)
  const proof = body.subarray(1 + MESH_ID_BYTES, headBytes)
  return {
    lan: (body[0] & LAN_FLAG) !== 0,
    meshId: body.subarray(1, 1 + MESH_ID_BYTES),
    ...(format === LIMITED ? { pass: passIn(proof) } : { secret: proof }),
    seeds
  }
}

function parseSeeds(bytes: Uint8Array): Seed[] | undefined {
  const seeds: Array<{ peerId: string; addresses: string[] }> = []
  try {
    for (let at = 0; at < bytes.length; at += 1 + bytes[at]) {
      if (at + 1 + bytes[at] > bytes.length) return undefined
      const address = multiaddr(
        Uint8Array.from(bytes.subarray(at + 1, at + 1 + bytes[at]))
      ).toString()
      const peerId = /^\/p2p\/(\w+)$/.exec(address)?.[1]
      if (peerId !== undefined) seeds.push({ peerId, addresses: [] })
      else seeds[seeds.length - 1].addresses.push(address)
    }
  } catch {
    return undefined
  }
  return seeds
}

function checksumOf(prefix: string, body: Uint8Array): Uint8Array {
  return sha256(concat([bytesOf(prefix, 'utf8'), body])).subarray(0, CHECKSUM_BYTES)
}
