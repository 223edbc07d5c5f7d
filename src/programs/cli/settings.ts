// The mesh settings as flags, for start, local and configure.
import { type Command, Option } from 'commander'
import type { Settings } from '../../api.js'
import { decimal, milliseconds, wholeNumber } from './flags.js'

const NAMES = [
  'epsilon',
  'slack',
  'replicas',
  'minHolders',
  'graceMs',
  'forgetAfterMs',
  'maxLagMs',
  'balance',
  'policy'
] as const

/** Spelt out so that --help loads no policy. The compiler refuses a list that lacks one. */
export const POLICY_NAMES = Object.keys({ thrifty: 0, levels: 0, 'shift-only': 0 } satisfies Record<
  Settings['policy'],
  0
>)

export function addSettingFlags(
  command: Command,
  heading = 'Settings of a new mesh (configure changes them later):'
): Command {
  return command
    .optionsGroup(heading)
    .option(
      '--epsilon <number>',
      'no peer holds over 1+epsilon times the load of another (at first 0.25)',
      decimal(0.01)
    )
    .option('--slack <keys>', 'a difference that is left alone (at first 64)', wholeNumber(0))
    .option('--replicas <count>', 'holders of each key, 1 to 5 (at first 3)', wholeNumber(1, 5))
    .option(
      '--min-holders <count>',
      'fewest disks that a write needs; with 1 the last peer takes writes (at first 2)',
      wholeNumber(1, 5)
    )
    .option(
      '--grace-ms <time>',
      'how long a peer may be down before its copies are rebuilt (at first 60s)',
      milliseconds
    )
    .option(
      '--forget-after-ms <time>',
      'how long a peer may be down before it is dropped (at first 24h)',
      milliseconds
    )
    .option(
      '--max-lag-ms <time>',
      'a holder that delays writes by this much more than the others is set aside (at first 30ms)',
      milliseconds
    )
    .addOption(
      new Option('--balance <measure>', 'what to even out (at first keys)').choices([
        'keys',
        'bytes',
        'work',
        'mixed'
      ])
    )
    .addOption(
      new Option('--policy <policy>', 'how to even it out (at first thrifty)').choices(POLICY_NAMES)
    )
    .optionsGroup('Options:')
}

/** The settings among `flags`. */
export function settingsOf(flags: Partial<Settings>): Partial<Settings> {
  return Object.fromEntries(
    NAMES.filter(name => flags[name] !== undefined).map(name => [name, flags[name]])
  )
}

export function settingArguments(flags: Partial<Settings>): string[] {
  return Object.entries(settingsOf(flags)).flatMap(([name, value]) => [
    `--${name.replace(/[A-Z]/g, capital => `-${capital.toLowerCase()}`)}`,
    String(value)
  ])
}
