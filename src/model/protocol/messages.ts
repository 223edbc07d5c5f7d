// Every request and its replies, with the shapes that they are checked against on arrival.
import * as v from 'valibot'
import { ACCESS_EXCHANGES } from './access-messages.js'
import { CLIENT_EXCHANGES } from './client-messages.js'
import { Busy, Denied, type Exchange, Unknown, type UNKNOWN } from './exchange.js'
import { PEER_EXCHANGES } from './peer-messages.js'
import { SNAPSHOT_EXCHANGES } from './snapshot-messages.js'

const EXCHANGES = {
  ...CLIENT_EXCHANGES,
  ...PEER_EXCHANGES,
  ...SNAPSHOT_EXCHANGES,
  ...ACCESS_EXCHANGES
}
type Exchanges = typeof EXCHANGES
type Output<T> = T extends v.GenericSchema ? v.InferOutput<T> : never
type ValuesOf<T> = T extends unknown ? T[keyof T] : never

export type RequestType = keyof Exchanges
export type RequestOf<T extends RequestType> = T extends unknown
  ? { type: T } & Output<Exchanges[T]['request']>
  : never
export type ReplyOf<T extends RequestType> =
  Output<ValuesOf<Exchanges[T]['replies']>> | Output<typeof Busy> | Denied | typeof UNKNOWN
export type Request = RequestOf<RequestType>
export type Reply<R extends { type: RequestType }> = ReplyOf<R['type']>

export type ClientRequestType = keyof typeof CLIENT_EXCHANGES
export type ClientRequest = RequestOf<ClientRequestType>

export const REQUEST_TYPES = Object.keys(EXCHANGES) as RequestType[]

/** Requests that travel on a stream of their own, so that they hold up no others. */
export const BULK: ReadonlySet<RequestType> = new Set(['chunk', 'recall'] as const)

export function isClientRequest(request: Request): request is ClientRequest {
  return Object.hasOwn(CLIENT_EXCHANGES, request.type)
}

/** Whether it is made for a user, also when a member sends it. The others keep the mesh going. */
export function isForCaller(request: Request): boolean {
  const isPinnedRead = Object.hasOwn(SNAPSHOT_EXCHANGES, request.type) && request.type !== 'pin'
  return isPinnedRead || isClientRequest(request)
}

function typeOf(value: unknown): string {
  const type =
    typeof value === 'object' && value !== null && 'type' in value ? value.type : undefined
  if (typeof type !== 'string') throw new TypeError('A message has no type')
  return type
}

function check(shape: v.GenericSchema | undefined, value: unknown, what: string): void {
  if (shape === undefined) throw new TypeError(`Unknown kind of ${what}`)
  if (v.is(shape, value)) return
  const [issue] = v.safeParse(shape, value, { abortEarly: true }).issues ?? []
  throw new TypeError(`Malformed ${what}, at ${(issue && v.getDotPath(issue)) ?? 'its top'}`)
}

function own<T>(table: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(table, name) ? table[name] : undefined
}

export function parseRequest(value: unknown): Request {
  check(own<Exchange>(EXCHANGES, typeOf(value))?.request, value, 'request')
  return value as Request
}

/** A copy without the fields that its shape lacks, which could otherwise end up on a disk. */
export function strippedRequest<R extends Request>(request: R): R {
  const { type } = request
  const fields: object = v.parse(EXCHANGES[type].request, request)
  return { ...fields, type } as R
}

function replyShape(asked: RequestType, type: string): v.GenericSchema | undefined {
  if (type === 'busy') return Busy
  if (type === 'unknown') return Unknown
  if (type === 'denied') return Denied
  return own<v.GenericSchema>(EXCHANGES[asked].replies, type)
}

export function parseReply<T extends RequestType>(asked: T, value: unknown): ReplyOf<T> {
  check(replyShape(asked, typeOf(value)), value, `reply to ${asked}`)
  return value as ReplyOf<T>
}
