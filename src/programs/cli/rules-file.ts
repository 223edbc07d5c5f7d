// Rules as JSON. Bytes, and the elements of a tuple, are spelled as for `--keys tuple`.
import { text } from 'node:stream/consumers'
import type { Rule } from '../../api.js'
import { isRecord, isUint8Array } from '../../built-ins.js'
import { invalid, messageOf } from '../../errors.js'
import { decodeTuple } from '../../model/keys/tuple.js'
import { elementInJson } from '../../model/keys/tuple-text.js'
import { decode } from '../files/decode.js'
import { openSource } from '../files/source.js'
import { KEY_SPELLINGS, type Spelled } from '../spellings-of-data.js'

function elementOf(given: unknown, place: string): unknown {
  // Rounded, it would be the id of somebody else.
  if (typeof given === 'number' && Math.abs(given) > Number.MAX_SAFE_INTEGER) {
    throw invalid(`${place}: The number is too long to be exact. Write {"bigint":"…"}.`)
  }
  if (!isRecord(given)) return given
  return decodeTuple(KEY_SPELLINGS.tuple.encode([given] as Spelled, `tuple at ${place}`))[0]
}

function ruleOf(given: unknown, at: number): unknown {
  if (!isRecord(given) || !('prefix' in given)) return given
  const place = `rules[${at}].prefix`
  const prefix = Array.isArray(given.prefix)
    ? given.prefix.map((element, i) => elementOf(element, `${place}[${i}]`))
    : elementOf(given.prefix, place)
  return { ...given, prefix }
}

/** A list of rules, or an object with that as its `rules`. Making the invite checks them. */
export async function readRules(path: string): Promise<Rule[]> {
  const json = await text(decode((await openSource(path)).chunks))
  let parsed: unknown
  try {
    parsed = JSON.parse(json)
  } catch (error) {
    throw invalid(`The rules in ${path} are not JSON: ${messageOf(error)}`)
  }
  const { rules = parsed, ...others } = (isRecord(parsed) ? parsed : {}) as { rules?: unknown }
  if (Array.isArray(rules) && Object.keys(others).length === 0) return rules.map(ruleOf) as Rule[]
  throw invalid(
    `${path} must hold only a list of rules, such as [{"space":"notes","prefix":"ada/","access":"write"}].`
  )
}

export function ruleInJson({ prefix, access, ...subject }: Rule): Record<string, unknown> {
  if (typeof prefix !== 'object') return { ...subject, prefix, access }
  const spelled = isUint8Array(prefix)
    ? elementInJson(prefix)
    : prefix.map(element => (element === null ? null : elementInJson(element)))
  return { ...subject, prefix: spelled, access }
}
