// The flags by which a command finds its mesh.
import { type Command, Option } from 'commander'
import type { Spellings } from '../spellings-of-data.js'
import { milliseconds } from './flags.js'

export interface InviteFlags {
  join?: string
  joinFile?: string
}
export interface MeshFlags extends InviteFlags {
  dir?: string
  timeout?: number
  json?: boolean
}

export function addInviteFlags(command: Command): Command {
  return command
    .option('--join <invite>', 'an invite; npx or sudo would show it to other users')
    .addOption(
      new Option(
        '--join-file <file>',
        'read the invite from a file (or set RANGEMESH_INVITE)'
      ).conflicts('join')
    )
}

/** Adds a subcommand that takes the flags of `MeshFlags`. */
export function meshCommand(parent: Command, nameAndArguments: string): Command {
  return addInviteFlags(parent.command(nameAndArguments).optionsGroup('Finding the mesh:'))
    .option('--dir <dir>', 'the directory of one of its peers, or of a local mesh')
    .option('--timeout <time>', 'how long each request may take (default: 10s)', milliseconds)
    .optionsGroup('Options:')
    .option('--json', 'print JSON, a line for each item of a list')
}

export interface SpaceFlags extends MeshFlags, Spellings {
  space?: string
  secretFile?: string
}

/** Adds a subcommand that takes the flags of `SpaceFlags`. */
export function spaceCommand(parent: Command, nameAndArguments: string): Command {
  return meshCommand(parent, nameAndArguments).option('--space <name>', 'work in this named space')
}

export function addSecretFlag(command: Command): Command {
  return command.option('--secret-file <file>', 'the secrets of an encrypted space, newest first')
}

/** The same, for a command that reads or prints keys and values. */
export function keyCommand(parent: Command, nameAndArguments: string): Command {
  const keys = new Option('--keys <encoding>', 'how keys are written; a tuple is a JSON array')
  const values = new Option('--values <encoding>', 'how values are written')
  return addSecretFlag(spaceCommand(parent, nameAndArguments))
    .addOption(keys.choices(['utf8', 'tuple', 'base64']))
    .addOption(values.choices(['utf8', 'base64']))
}
