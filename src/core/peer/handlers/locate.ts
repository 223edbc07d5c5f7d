import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onLocate: RequestHandler<'locate'> = ({ context: { view } }, { known }) => {
  return view.epoch > known ? { type: 'layout', layout: view.layout } : DONE
}
