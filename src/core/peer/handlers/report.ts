import type { RequestHandler } from './handler.js'

export const onReport: RequestHandler<'report'> = ({ planner }, request, from) => {
  return planner.onReport(from, request)
}
