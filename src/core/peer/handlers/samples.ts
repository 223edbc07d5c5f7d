import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestHandler } from './handler.js'

export const onSamples: RequestHandler<'samples'> = ({ context, traffic }, { samples }) => {
  traffic.work.add(samples, context.clock.now())
  return DONE
}
