// What can be learnt of a data directory without locking it. The command line imports this, so keep
// it light.
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { RangemeshError, invalid } from '../../errors.js'
import type { Traits } from '../../model/layout/traits.js'
import { writeAtomically } from './atomic-file.js'
import { corrupt, diskFailure, isMissing } from './failures.js'

export const PROFILE_FILE = 'rangemesh.json'
/** The core migrates the records of an earlier format, once the directory has been marked. */
const FORMATS = [1, 2, 3]
const FORMAT = Math.max(...FORMATS)

/** What a peer must know before its store and its network are open. */
export interface Profile {
  /** The libp2p private key, in base64. Empty in an application's own node, which has its own. */
  key: string
  /** Carries the mesh's id, its secret and the `lan` flag. */
  invite: string
  /** While the secret is being changed, the next one, in base64url. */
  nextSecret?: string
  /** False until founding or joining has succeeded. */
  member: boolean
  /** Where it last listened, with the ports that it got. */
  listen: string[]
  /** What it gave to others in place of those, if anything. */
  announce?: string[]
  /** The bytes that it may store, if it was given a limit. */
  capacity?: number
  /** Those that it was given, and that are not the defaults. */
  traits?: Traits
}

export async function readProfile(dir: string): Promise<Profile | undefined> {
  let text: string
  try {
    text = await readFile(join(dir, PROFILE_FILE), 'utf8')
  } catch (error) {
    if (isMissing(error)) return undefined
    throw diskFailure(dir, error)
  }
  const { format, checksum, ...profile } = parseObject(text)
  if (typeof format === 'number' && format > FORMAT) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      `${dir} was written by a newer rangemesh (format ${format}; this one reads ${FORMAT}). It has not been touched. Upgrade rangemesh to open it.`
    )
  }
  if (!FORMATS.some(known => known === format) || checksum !== checksumOf(profile)) {
    throw corrupt(dir, `${PROFILE_FILE} does not match its checksum`)
  }
  return profile as unknown as Profile
}

export async function writeProfile(dir: string, profile: Profile): Promise<void> {
  const text = JSON.stringify(
    { format: FORMAT, ...profile, checksum: checksumOf(profile) },
    null,
    2
  )
  await writeAtomically(join(dir, PROFILE_FILE), text + '\n')
}

export async function belongsToMesh(dir: string): Promise<boolean> {
  return (await readProfile(dir))?.member === true
}

/** Works while the peer runs, too. */
export async function readMemberProfile(dir: string): Promise<Profile> {
  const profile = await readProfile(dir)
  if (profile?.member !== true) {
    throw invalid(
      `${dir} is not the directory of a peer in a mesh. Check the path, or start a peer there first.`
    )
  }
  return profile
}

function checksumOf(profile: object): string {
  return createHash('sha256').update(JSON.stringify(profile)).digest('hex').slice(0, 16)
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) }
  } catch {
    return {}
  }
}
