import * as v from 'valibot'
import type { Settings } from '../../api.js'
import { isRecord } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { Count } from './shapes.js'

export const DEFAULT_SETTINGS: Required<Settings> = {
  epsilon: 0.25,
  slack: 64,
  replicas: 3,
  minHolders: 2,
  graceMs: 60_000,
  forgetAfterMs: 86_400_000,
  maxLagMs: 30,
  balance: 'keys',
  policy: 'thrifty'
}

const Holders = v.picklist([1, 2, 3, 4, 5] as number[])

/** Those with a default here are missing from a layout of format 1. */
export const SettingsShape = v.object({
  epsilon: v.pipe(v.number(), v.finite(), v.minValue(0.01)),
  slack: Count,
  replicas: Holders,
  minHolders: v.optional(Holders, DEFAULT_SETTINGS.minHolders),
  graceMs: Count,
  forgetAfterMs: v.optional(Count, DEFAULT_SETTINGS.forgetAfterMs),
  maxLagMs: v.optional(Count, DEFAULT_SETTINGS.maxLagMs),
  balance: v.picklist(['keys', 'bytes', 'work', 'mixed']),
  policy: v.picklist(['thrifty', 'levels', 'shift-only'])
})

const EXPECTED: Record<keyof Settings, string> = {
  epsilon: 'a number from 0.01 up',
  slack: 'a whole number from 0 up',
  replicas: 'a whole number from 1 to 5',
  minHolders: 'a whole number from 1 to 5',
  graceMs: 'a whole number of milliseconds from 0 up',
  forgetAfterMs: 'a whole number of milliseconds from 0 up',
  maxLagMs: 'a whole number of milliseconds from 0 up',
  balance: 'keys, bytes, work or mixed',
  policy: 'thrifty, levels or shift-only'
}

export const SETTING_NAMES = Object.keys(EXPECTED) as Array<keyof Settings>

function describe(value: unknown): string {
  if (typeof value === 'number') return String(value)
  return typeof value === 'string' ? JSON.stringify(value) : `a value of type ${typeof value}`
}

/** Returns the settings that are given, or throws an error that names the wrong one. */
export function checkSettings(settings: unknown): Partial<Settings> {
  if (!isRecord(settings)) throw invalid('Settings are an object, such as { epsilon: 0.5 }.')
  const given = Object.entries(settings as Record<string, unknown>).filter(
    ([, value]) => value !== undefined
  )
  for (const [key, value] of given) {
    const name = SETTING_NAMES.find(name => name === key)
    if (name === undefined) {
      throw invalid(`There is no setting "${key}". The settings are ${SETTING_NAMES.join(', ')}.`)
    }
    if (!v.is(SettingsShape.entries[name], value)) {
      throw invalid(`${name} must be ${EXPECTED[name]}, not ${describe(value)}.`)
    }
  }
  return Object.fromEntries(given)
}

export function hasSettings(settings: Required<Settings>, wanted: Partial<Settings>): boolean {
  return SETTING_NAMES.every(name => wanted[name] === undefined || wanted[name] === settings[name])
}
