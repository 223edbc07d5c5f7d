import type { RequestHandler } from './handler.js'

export const onPlace: RequestHandler<'place'> = ({ context, planner }, { zone }) => {
  return { type: 'place', epoch: context.view.epoch, after: planner.placeNewcomer(zone) }
}
