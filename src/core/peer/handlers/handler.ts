import type { ReplyOf, RequestOf, RequestType } from '../../../model/protocol/messages.js'
import type { Account } from '../../runtime/account.js'
import type { Components } from '../components.js'

/** Answers one type of request. The peer is a member, and has the layout that the sender had. */
export type RequestHandler<T extends RequestType> = (
  peer: Components,
  request: RequestOf<T>,
  caller: Account
) => ReplyOf<T> | Promise<ReplyOf<T>>
