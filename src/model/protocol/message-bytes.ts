/** What a number, a flag or a field's name is taken to weigh. */
const SMALL_BYTES = 8

/** About how much memory a message holds, found without packing it. */
export function bytesOfMessage(message: unknown): number {
  if (typeof message === 'string') return SMALL_BYTES + message.length
  if (typeof message !== 'object' || message === null) return SMALL_BYTES
  if (ArrayBuffer.isView(message)) return SMALL_BYTES + message.byteLength
  let bytes = SMALL_BYTES
  if (Array.isArray(message)) for (const item of message) bytes += bytesOfMessage(item)
  else
    for (const name in message) bytes += bytesOfMessage((message as Record<string, unknown>)[name])
  return bytes
}
