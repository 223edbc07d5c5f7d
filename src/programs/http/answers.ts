import { failureOf, headersOf, statusOf } from './failures.js'

/** Whatever someone has stored, a browser must not run it as a page of this origin. */
const INERT = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': "sandbox; default-src 'none'",
  'X-Content-Type-Options': 'nosniff'
}
export const BYTES_TYPE = 'application/octet-stream'
export const JSON_TYPE = 'application/json'

type Headers = Record<string, string>

/** Every response is made here. */
export function answer(status: number, body: BodyInit | null, headers?: Headers): Response {
  return new Response(body, { status, headers: { ...INERT, ...headers } })
}

export function answerJson(value: unknown, status = 200, headers?: Headers): Response {
  return answer(status, JSON.stringify(value) + '\n', { 'Content-Type': JSON_TYPE, ...headers })
}

export function answerFailure(error: unknown): Response {
  return answerJson(failureOf(error), statusOf(error), headersOf(error))
}
