import { survey } from '../planning/survey.js'
import type { RequestHandler } from './handler.js'

export const onSurvey: RequestHandler<'survey'> = async ({ context }) => {
  const { layout, loads } = await survey(context)
  return { type: 'survey', layout, loads: [...loads] }
}
