import { multiaddr } from '@multiformats/multiaddr'
import leven from 'leven'
import type { CallOptions, PeerOptions, Settings } from '../api.js'
import { isAbortSignal } from '../built-ins.js'
import { invalid } from '../errors.js'
import { MAX_PEER_NAME_CHARS, MAX_WEIGHT } from '../limits.js'
import { kindOf } from '../model/keys/encodings.js'
import { SETTING_NAMES, checkSettings } from '../model/layout/settings.js'
import type { Traits } from '../model/layout/traits.js'
import { isTcp, isWebSocket, portOf, withoutPeerId } from '../platform/net/addresses.js'
import { type Invite, parseFullInvite } from '../platform/net/invite.js'

export interface CheckedOptions extends Pick<
  PeerOptions,
  'dir' | 'name' | 'lan' | 'capacity' | 'log'
> {
  join: Invite | undefined
  listen: string[] | undefined
  announce: string[] | undefined
  traits: Traits
  settings: Partial<Settings>
  call: CallOptions
}

/** For each option, what it must be, and the test of that. */
export type Rules = Record<string, readonly [expected: string, test: (value: unknown) => boolean]>

const CALL_RULES: Rules = {
  signal: ['an AbortSignal', isAbortSignal],
  timeout: ['a number of milliseconds above 0', value => typeof value === 'number' && value > 0]
}

/** Checked elsewhere, with messages of their own. */
const LATER = ['', (): boolean => true] as const
export const SETTING_RULES: Rules = Object.fromEntries(SETTING_NAMES.map(name => [name, LATER]))

const isBoolean = (value: unknown): boolean => typeof value === 'boolean'
export const YES_OR_NO: Rules[string] = ['true or false', isBoolean]
const NAME: Rules[string] = [
  `a text of 1 to ${MAX_PEER_NAME_CHARS} characters`,
  value =>
    typeof value === 'string' &&
    value.trim() !== '' &&
    value.length <= MAX_PEER_NAME_CHARS &&
    !/\p{Surrogate}/u.test(value)
]

const COMMON_RULES: Rules = {
  dir: [
    'the path of a directory',
    value => typeof value === 'string' && value !== '' && !value.includes('\0')
  ],
  join: LATER,
  name: NAME,
  lan: YES_OR_NO,
  zone: NAME,
  transient: YES_OR_NO,
  weight: [
    `a number from ${1 / MAX_WEIGHT} to ${MAX_WEIGHT}`,
    value => typeof value === 'number' && value >= 1 / MAX_WEIGHT && value <= MAX_WEIGHT
  ],
  capacity: ['a number of bytes above 0', value => typeof value === 'number' && value > 0],
  log: ['a function', value => typeof value === 'function']
}

export const SERVICE_RULES: Rules = { ...COMMON_RULES, ...SETTING_RULES, ...CALL_RULES }
export const CONNECT_RULES: Rules = { lazy: YES_OR_NO, ...CALL_RULES }
export const CLIENT_SERVICE_RULES: Rules = { invite: LATER, ...CONNECT_RULES }
export const PEER_RULES: Rules = {
  ...COMMON_RULES,
  listen: ['a multiaddr such as /ip4/0.0.0.0/tcp/4001, or a list of them', areMultiaddrs],
  announce: [
    'a TCP or WebSocket multiaddr that others can dial, such as /dns4/db.example.org/tcp/443/tls/ws, or a list of them',
    areDialable
  ],
  ...SETTING_RULES,
  ...CALL_RULES
}

export function checkPeerOptions(
  options: PeerOptions,
  caller: string,
  rules: Rules
): CheckedOptions {
  checkOptions(options, caller, rules)
  const { dir, name, lan, capacity, log, join, listen, announce, signal, timeout } = options
  return {
    dir,
    name,
    lan,
    capacity,
    log,
    join: join === undefined ? undefined : parseFullInvite(join),
    listen: listen === undefined ? undefined : [listen].flat(),
    announce: announce === undefined ? undefined : [announce].flat().map(withoutPeerId),
    traits: { zone: options.zone, transient: options.transient, weight: options.weight },
    settings: settingsIn(options),
    call: { signal, timeout }
  }
}

export function checkCallOptions(options: CallOptions, caller: string): void {
  checkOptions(options, caller, CALL_RULES)
}

export function settingsIn(options: Partial<Settings>): Partial<Settings> {
  return checkSettings(Object.fromEntries(SETTING_NAMES.map(name => [name, options[name]])))
}

export function checkOptions(options: unknown, caller: string, rules: Rules): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid(
      `${caller} takes an object of options (${Object.keys(rules).join(', ')}), not ${kindOf(options)}.`
    )
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      const advice = adviceFor(name, Object.keys(rules))
      throw invalid(`${caller} has no option ${JSON.stringify(name)}. ${advice}`)
    }
    const [expected, test] = rules[name]
    if (value !== undefined && !test(value)) {
      throw invalid(`The option "${name}" must be ${expected}, not ${describe(value)}.`)
    }
  }
}

function adviceFor(unknown: string, names: string[]): string {
  const isMistyped = (known: string): boolean =>
    leven(known.toLowerCase(), unknown.toLowerCase()) <= (known.length > 3 ? 2 : 1)
  const near = names.find(known => isMistyped(known) || unknown.startsWith(known))
  return near === undefined ? `Its options are ${names.join(', ')}.` : `Did you mean "${near}"?`
}

function describe(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > 80 ? value.slice(0, 40) + '…' : value)
  }
  if (Array.isArray(value)) return `[${value.slice(0, 4).map(describe).join(', ')}]`
  return typeof value === 'number' || typeof value === 'boolean' || value === null
    ? String(value)
    : `a value of type ${typeof value}`
}

function areMultiaddrs(value: unknown): boolean {
  const list = [value].flat()
  try {
    return (
      list.length > 0 &&
      list.every(item => typeof item === 'string' && multiaddr(item).bytes.length > 0)
    )
  } catch {
    return false
  }
}

function areDialable(value: unknown): boolean {
  return areMultiaddrs(value) && [value as string].flat().map(withoutPeerId).every(isDialable)
}

function isDialable(address: string): boolean {
  const isWildcard = /^\/(ip4\/0\.0\.0\.0|ip6\/::)\//.test(address) || portOf(address) === '0'
  return !isWildcard && (isTcp(address) || isWebSocket(address))
}
