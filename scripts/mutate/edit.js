// Finds a mutation's text in the source by its tokens, so that no formatter can make it miss.
import { readFileSync } from 'node:fs'

const COMMENT = String.raw`//.*|/\*[^]*?\*/`
const STRING = String.raw`'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"`
const TOKEN = new RegExp(String.raw`${COMMENT}|${STRING}|[\w$#]+|=>|\S`, 'g')

function tokensOf(source) {
  const all = [...source.matchAll(TOKEN)]
    .filter(([text]) => !/^(\/\/|\/\*|;)/.test(text))
    .map(({ 0: text, index }) => ({
      text: text.replace(/^"(.*)"$/, "'$1'"),
      start: index,
      end: index + text.length
    }))
  const textAt = i => all[i]?.text ?? ''
  const isTrailingComma = i => textAt(i) === ',' && /^[)\]}]$/.test(textAt(i + 1))
  const isLoneParameter = i =>
    textAt(i - 1) === '(' && textAt(i + 1) === ')' && textAt(i + 2) === '=>'
  return all.flatMap((token, i) => {
    if (isTrailingComma(i) || isLoneParameter(i - 1) || isLoneParameter(i + 1)) return []
    return isLoneParameter(i) ? { ...token, start: all[i - 1].start, end: all[i + 1].end } : token
  })
}

/** Where `text` stands in `source`, each place as `{ start, end }`. */
export function placesOf(text, source) {
  const wanted = tokensOf(text)
  const tokens = tokensOf(source)
  return tokens.flatMap(({ start }, at) => {
    const matches = wanted.every((token, i) => tokens[at + i]?.text === token.text)
    return matches ? { start, end: tokens[at + wanted.length - 1].end } : []
  })
}

const sourceOf = file => readFileSync(new URL(`../../src/${file}`, import.meta.url), 'utf8')

/** A line for each of `mutations` whose text is not in its file exactly once. */
export function misfitsAmong(mutations) {
  return Object.entries(mutations).flatMap(([name, { file, from }]) => {
    try {
      const { length } = placesOf(from, sourceOf(file))
      return length === 1 ? [] : `${name}: src/${file} has this ${length} times, not once: ${from}`
    } catch (error) {
      if (error.code !== 'ENOENT') throw error
      return `${name}: there is no src/${file}`
    }
  })
}

export function mutatedSource({ file, from, to }) {
  const source = sourceOf(file)
  const [{ start, end }] = placesOf(from, source)
  return source.slice(0, start) + to + source.slice(end)
}
