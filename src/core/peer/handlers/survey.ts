import { plan } from '../../../model/balance/plan.js'
import { isForming } from '../../../model/balance/readiness.js'
import { isActionable, remedyFor } from '../../../model/balance/remedy.js'
import { addsUp, rangeLoads, type Survey } from '../../../model/balance/survey.js'
import { survey } from '../status/survey.js'
import { statusOf } from '../status/status.js'
import type { RequestHandler } from './handler.js'

export const onSurvey: RequestHandler<'survey'> = async ({ context }, { asks }, caller) => {
  const found = await survey(context)
  return caller.run(() => ({
    type: 'survey' as const,
    layout: found.layout,
    loads: [...found.loads],
    ...(asks === 'status' && { status: statusOf(found) }),
    ...(asks === 'room' && { makesRoom: makesRoom(found) })
  }))
}

/** Whether moves are under way or due that may leave a full peer with room. */
function makesRoom(survey: Survey): boolean {
  const { layout } = survey
  const remedy = remedyFor(survey)
  if (remedy !== undefined) return isActionable(remedy)
  if (isForming(layout)) return false
  return (
    !addsUp(survey) ||
    layout.spans.some(span => span.moving) ||
    plan(rangeLoads(survey), layout.settings).moves.length > 0
  )
}
