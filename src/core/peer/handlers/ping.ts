import type { RequestHandler } from './handler.js'

export const onPing: RequestHandler<'ping'> = ({ context }) => {
  return { type: 'pong', epoch: context.view.epoch }
}
