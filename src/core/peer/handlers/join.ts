import { CALL_MS } from '../../../limits.js'
import { diffSince } from '../../../model/layout/diff.js'
import { formerOf, memberOf } from '../../../model/layout/layout.js'
import { plannersOf } from '../../../model/layout/voters.js'
import { BUSY } from '../../../model/protocol/exchange.js'
import { answers, type Needs } from '../context.js'
import type { RequestHandler } from './handler.js'

type Context = Needs<'agreement' | 'id' | 'network' | 'view'>

/** Has a newcomer, or a member that was dropped, taken in where the planner wants it. */
export const onJoin: RequestHandler<'join'> = async ({ context }, { member, known, chosen }) => {
  const { view, agreement, network } = context
  network.learn(member)
  const after = await placeFor(context, member.zone)
  if (memberOf(view.layout, member.id) === undefined) {
    const namesake = view.layout.members.find(other => other.name === member.name)
    if (namesake !== undefined && (!chosen || (await answers(context, namesake.id)))) {
      return {
        type: 'refused',
        code: 'INVALID_ARGUMENT',
        message: `A running peer of this mesh is already called ${JSON.stringify(member.name)}. Choose another name.`
      }
    }
    await agreement.submit({ type: 'join', member, after, replaces: namesake?.id ?? null, known })
  }
  const { layout } = view
  const isMentioned = (memberOf(layout, member.id) ?? formerOf(layout, member.id)) !== undefined
  return isMentioned ? { type: 'news', diff: diffSince(layout, known) } : BUSY
}

/** Any place will do if the planner does not answer: a peer without keys is cheap to move. */
async function placeFor({ view, network, id }: Context, zone?: string): Promise<string> {
  const [planner] = plannersOf(view.layout)
  const reply = await network.request(planner, { type: 'place', zone }, CALL_MS)
  if (reply.type !== 'place') return id
  await view.catchUp(planner, reply.epoch)
  return reply.after
}
