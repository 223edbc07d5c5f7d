import type { RequestHandler } from './handler.js'

export const onReport: RequestHandler<'report'> = ({ planner }, request, caller) => {
  return planner.onReport(caller.id, request)
}
