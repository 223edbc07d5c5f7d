import { diffSince } from '../../../model/layout/diff.js'
import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onNews: RequestHandler<'news'> = ({ context: { view } }, { known }) => {
  return view.epoch > known ? { type: 'news', diff: diffSince(view.layout, known) } : DONE
}
