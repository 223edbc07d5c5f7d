import { BUSY } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

/** Has a client's change to the layout decided. */
export const onRequest: RequestHandler<'request'> = async ({ context }, { change }) => {
  return (await context.agreement.submit(change))
    ? { type: 'layout', layout: context.view.layout }
    : BUSY
}
