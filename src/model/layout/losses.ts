import { printable } from '../keys/spaces.js'
import { orphanedBy, salvagerOf } from './departures.js'
import { type Layout, nameOf } from './layout.js'

/** In words, the data that may be lost if these members are forgotten. */
export function lossIfForgotten(layout: Layout, ids: readonly string[]): string[] {
  return orphanedBy(layout, ids).map(span => {
    const from = span.low === '' ? 'the start' : printable(span.low)
    const to = span.high === null ? 'the end' : printable(span.high)
    const keys = `The keys from ${from} to ${to}`
    const salvager = salvagerOf(layout, span, ids)
    return salvager === undefined
      ? `${keys} have no other holder, and will be lost.`
      : `${keys} have no other holder, and go back to what ${nameOf(layout, salvager)} had of them when it last held them.`
  })
}
