// How a command finds its mesh.
import { readFile } from 'node:fs/promises'
import { type Command, Option } from 'commander'
import type { Mesh } from '../api.js'
import { hasCode, invalid, messageOf, RangemeshError } from '../errors.js'
import { exit, INTERRUPTED, interruption } from './exit.js'
import { milliseconds } from './flags.js'
import type { LocalPeer } from './local-mesh.js'
import { note } from './output.js'
import { shellWord } from './text.js'

/** How long an interrupted command may take to say how far it came. */
const WIND_DOWN_MS = 3000

export interface InviteFlags { join?: string, joinFile?: string }
export interface MeshFlags extends InviteFlags { dir?: string, timeout?: number, json?: boolean }

/** Options to pass to each call on the mesh. Ctrl-C aborts the signal. */
export interface Call { signal: AbortSignal, timeout?: number }

export function addInviteFlags (command: Command): Command {
  return command
    .option('--join <invite>', 'an invite to the mesh (or set RANGEMESH_INVITE)')
    .addOption(new Option('--join-file <file>', 'read the invite from a file, which keeps it out of the process list').conflicts('join'))
}

/** Adds a subcommand that takes the flags of `MeshFlags`. */
export function meshCommand (parent: Command, nameAndArguments: string): Command {
  return addInviteFlags(parent.command(nameAndArguments).optionsGroup('Finding the mesh:'))
    .option('--dir <dir>', 'the directory of one of its peers, or of a local mesh')
    .option('--timeout <time>', 'how long each request may take (default: 10s)', milliseconds)
    .optionsGroup('Options:')
    .option('--json', 'print JSON, a line for each item of a list')
}

export async function inviteFromFlags ({ join, joinFile }: InviteFlags): Promise<string | undefined> {
  if (joinFile === undefined) return join?.trim()
  try {
    return (await readFile(joinFile, 'utf8')).trim()
  } catch (error) {
    throw invalid(`Cannot read the invite from --join-file: ${messageOf(error)}`)
  }
}

export function inviteFromEnvironment (): string | undefined {
  return process.env.RANGEMESH_INVITE?.trim() || undefined
}

async function membersIn (dir: string): Promise<LocalPeer[]> {
  return await (await import('./local-mesh.js')).localMembers(dir)
}

/** `dir` is that of a peer, or of a local mesh. */
export async function inviteFromDir (dir: string): Promise<string> {
  const { readInvite } = await import('../store/directory.js')
  return await readInvite((await membersIn(dir)).at(0)?.dir ?? dir)
}

async function open (flags: MeshFlags, call: Call): Promise<Mesh> {
  const given = await inviteFromFlags(flags)
  const dir = given === undefined ? flags.dir : undefined
  const invite = given ?? (dir === undefined ? inviteFromEnvironment() : await inviteFromDir(dir))
  if (invite === undefined) throw invalid('Say which mesh: give --dir DIR or --join INVITE, or set RANGEMESH_INVITE.')
  const { connect } = await import('../node/connect.js')
  try {
    return await connect(invite, call)
  } catch (error) {
    if (dir === undefined || !hasCode(error, 'UNAVAILABLE')) throw error
    const command = (await membersIn(dir)).length > 0 ? 'local' : 'start'
    throw new RangemeshError('UNAVAILABLE', `${error.message}\nIf nothing is running in ${dir}, start it with: rangemesh ${command} --dir ${shellWord(dir)}`)
  }
}

/** Connects to the mesh that the flags name, runs `work`, and closes. */
export async function withMesh (flags: MeshFlags, work: (mesh: Mesh, call: Call) => Promise<void>): Promise<void> {
  const signal = interruption()
  signal.addEventListener('abort', () => setTimeout(() => { void exit(INTERRUPTED) }, WIND_DOWN_MS))
  const call = flags.timeout === undefined ? { signal } : { signal, timeout: flags.timeout }
  let mesh: Mesh | undefined
  try {
    mesh = await open(flags, call)
    await work(mesh, call)
  } catch (error) {
    if (!signal.aborted) throw error
    note('Interrupted.')
    process.exitCode = INTERRUPTED
  } finally {
    await mesh?.close()
  }
}
