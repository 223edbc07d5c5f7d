import type { RequestHandler } from './handler.js'

export const onPlace: RequestHandler<'place'> = ({ context, planner }) => {
  return { type: 'place', epoch: context.view.epoch, after: planner.placeNewcomer() }
}
