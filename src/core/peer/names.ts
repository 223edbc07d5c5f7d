import { invalid } from '../../errors.js'
import { MAX_PEER_NAME_CHARS } from '../../limits.js'
import type { Random } from '../runtime/clock.js'

const COLOURS = [
  'amber',
  'azure',
  'beige',
  'black',
  'coral',
  'cream',
  'ebony',
  'green',
  'hazel',
  'ivory',
  'lemon',
  'lilac',
  'mauve',
  'ochre',
  'olive',
  'peach',
  'ruby',
  'rust',
  'sage',
  'sand',
  'slate',
  'teal',
  'umber',
  'white'
]
const BIRDS = [
  'auk',
  'crane',
  'crow',
  'dove',
  'eagle',
  'egret',
  'finch',
  'goose',
  'gull',
  'hawk',
  'heron',
  'ibis',
  'jay',
  'kite',
  'lark',
  'loon',
  'owl',
  'quail',
  'raven',
  'robin',
  'snipe',
  'stork',
  'swan',
  'swift',
  'tern',
  'wren'
]

/** In a large mesh most pairs of words are taken, so after some `refusals` a number is added. */
export function generateName(random: Random, refusals: number): string {
  const pick = (words: string[]): string => words[Math.floor(random() * words.length)]
  const name = `${pick(COLOURS)}-${pick(BIRDS)}`
  return refusals < 2 ? name : `${name}-${Math.floor(random() * 1000)}`
}

export function checkName(name: unknown): void {
  if (typeof name !== 'string' || name.trim() === '' || name.length > MAX_PEER_NAME_CHARS) {
    throw invalid(`A peer's name is a string of 1 to ${MAX_PEER_NAME_CHARS} characters.`)
  }
}
