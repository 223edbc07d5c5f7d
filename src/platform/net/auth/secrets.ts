// What is derived from the mesh's secret. Each use has a label of its own. In a keyring a secret
// is text, in base64url.
import { generateKeyPairFromSeed, publicKeyFromRaw } from '@libp2p/crypto/keys'
import type { Ed25519PrivateKey } from '@libp2p/interface'
import { Keyring } from '../../../core/runtime/keyring.js'
import type { Origin } from '../../../model/layout/access.js'
import { bytesOf, hmacSha256, textOf } from '../../system.js'
import type { Credentials, Pass } from '../invite.js'

export const SECRET_ID_BYTES = 16

export const textOfSecret = (secret: Uint8Array): string => textOf(secret, 'base64url')
export const bytesOfSecret = (secret: string): Uint8Array => bytesOf(secret, 'base64url')

function derive(secret: string, label: string): Uint8Array {
  return hmacSha256(bytesOfSecret(secret), bytesOf(`rangemesh ${label}`, 'utf8'))
}

export function idOfSecret(secret: string): string {
  return textOfSecret(derive(secret, 'id').subarray(0, SECRET_ID_BYTES))
}

export function keyringOf(secrets: readonly Uint8Array[]): Keyring {
  return new Keyring(secrets.map(textOfSecret), idOfSecret)
}

/** What a guest proves. Members work it out anew, so the layout need not store it. */
function keyOfGrant(secret: string, grant: string): Uint8Array {
  return derive(secret, `grant ${grant}`)
}

/** What the bearers of a grant that was made under these credentials expect. */
export function originOf({ meshId, secret }: Credentials, grant: string): Origin {
  const text = textOfSecret(secret)
  return {
    meshId: textOfSecret(meshId),
    key: textOfSecret(keyOfGrant(text, grant)),
    signer: textOfSecret(derive(text, 'signer'))
  }
}

/** Members prove themselves to guests by signing, which no guest can do in their place. */
export function signerFrom(seed: Uint8Array): Promise<Ed25519PrivateKey> {
  return generateKeyPairFromSeed('Ed25519', seed)
}

export async function passFor(secret: string, grant: string): Promise<Pass> {
  const meshKey = (await signerFrom(derive(secret, 'signer'))).publicKey.raw
  return { grant, key: keyOfGrant(secret, grant), meshKey }
}

export async function isSigned(
  { meshKey }: Pass,
  text: Uint8Array,
  signature: Uint8Array
): Promise<boolean> {
  try {
    return await publicKeyFromRaw(Uint8Array.from(meshKey)).verify(text, Uint8Array.from(signature))
  } catch {
    return false
  }
}
