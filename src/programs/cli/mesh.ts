// How a command finds its mesh.
import { createReadStream } from 'node:fs'
import { text } from 'node:stream/consumers'
import type { Mesh, Space } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { hasCode, invalid, messageOf, RangemeshError } from '../../errors.js'
import { Codec, codecOf, PLAIN_CODEC } from '../../model/keys/codec.js'
import { decode } from '../files/decode.js'
import { KEY_SPELLINGS, type Spelled, VALUE_SPELLINGS } from '../spellings-of-data.js'
import { interruptibly } from './exit.js'
import { localMembers, profileIn } from './local-mesh.js'
import type { InviteFlags, MeshFlags, SpaceFlags } from './mesh-flags.js'
import { readSecrets } from './secret-file.js'
import { shellWord } from './text.js'

/** Options to pass to each call on the mesh. Ctrl-C aborts the signal. */
export interface Call {
  signal: AbortSignal
  timeout?: number
}

export async function inviteFromFlags({
  join,
  joinFile
}: InviteFlags): Promise<string | undefined> {
  if (joinFile === undefined) return join?.trim()
  try {
    return (await text(decode(createReadStream(joinFile)))).trim()
  } catch (error) {
    // What `decode` says quotes the file, and so the secret.
    const why = hasCode(error, 'INVALID_ARGUMENT') ? 'it is not UTF-8 text.' : messageOf(error)
    throw invalid(`Cannot read the invite from --join-file: ${why}`)
  }
}

export function inviteFromEnvironment(): string | undefined {
  return process.env.RANGEMESH_INVITE?.trim() || undefined
}

export async function inviteFromDir(dir: string): Promise<string> {
  return (await profileIn(dir)).invite
}

async function open(flags: MeshFlags, call: Call): Promise<{ mesh: Mesh; invite: string }> {
  const given = await inviteFromFlags(flags)
  const dir = given === undefined ? flags.dir : undefined
  const profile = dir === undefined ? undefined : await profileIn(dir)
  const invite = given ?? profile?.invite ?? inviteFromEnvironment()
  if (invite === undefined) {
    throw invalid('Say which mesh: give --dir DIR or --join-file FILE, or set RANGEMESH_INVITE.')
  }
  const { connect, connectBeside } = await import('../../node/connect.js')
  try {
    const isAnnounced = profile?.announce !== undefined
    const mesh = await (isAnnounced ? connectBeside(profile, call) : connect(invite, call))
    return { mesh, invite }
  } catch (error) {
    if (dir === undefined || !hasCode(error, 'UNAVAILABLE')) throw error
    const command = (await localMembers(dir)).length > 0 ? 'local' : 'start'
    throw new RangemeshError(
      'UNAVAILABLE',
      `${error.message}\nIf nothing is running in ${dir}, start it with: rangemesh ${command} --dir ${shellWord(dir)}`
    )
  }
}

/** Connects to the mesh that the flags name, runs `work`, and closes. */
export async function withMesh(
  flags: MeshFlags,
  work: (mesh: Mesh, call: Call, invite: string) => Promise<void>,
  graceMs?: number
): Promise<void> {
  await interruptibly(async signal => {
    const call = { signal, timeout: flags.timeout }
    const { mesh, invite } = await open(flags, call)
    try {
      await work(mesh, call, invite)
    } finally {
      await mesh.close()
    }
  }, graceMs)
}

/** The same, in the space that the flags name. */
export async function withSpace(
  flags: SpaceFlags,
  work: (space: Space<Spelled, Spelled>, call: Call) => Promise<void>,
  graceMs?: number
): Promise<void> {
  const { prefix } = flags.space === undefined ? PLAIN_CODEC : codecOf(flags.space)
  const { keys = 'utf8', values = 'utf8', secretFile } = flags
  if (secretFile !== undefined && flags.space === undefined) {
    throw invalid('Only a named space can be encrypted. Give --space with --secret-file.')
  }
  const plain = new Codec(prefix, KEY_SPELLINGS[keys], VALUE_SPELLINGS[values])
  const codec = secretFile === undefined ? plain : plain.withSecret(await readSecrets(secretFile))
  await withMesh(flags, (mesh, call) => work(internalsOf(mesh).open(codec), call), graceMs)
}
