// See ws.ts.
const isOurs = process.env.WS_NO_BUFFER_UTIL === undefined
process.env.WS_NO_BUFFER_UTIL ??= '1'

export function restoreEnvironment(): void {
  if (isOurs) delete process.env.WS_NO_BUFFER_UTIL
}
