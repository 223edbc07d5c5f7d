import type { RequestHandler } from './handler.js'

export const onPad: RequestHandler<'pad'> = (_, { bytes }) => {
  return { type: 'padded', values: ' '.repeat(bytes) }
}
