// The secrets of an encrypted space, from --secret-file.
import { isUtf8 } from 'node:buffer'
import { readFile } from 'node:fs/promises'
import { invalid, messageOf } from '../../errors.js'

const SECRET_BYTES = 32
const ADVICE = `Make a secret with: openssl rand -hex ${SECRET_BYTES}`
const HEX = /^[0-9a-f]{64}$/i
const BASE64 = /^[\w+/-]{43}=?$/
/** Taken for raw bytes, a password would be a weak secret that changes with its line ending. */
const TYPED_LINE = /^[\t\n\r\P{Control}]*\n$/u

/** The file holds the bytes of one, or has a line of hex or base64 for each. No error quotes it. */
export async function readSecrets(path: string): Promise<Uint8Array[]> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw invalid(`Cannot read --secret-file: ${messageOf(error)}`)
  })
  const text = new TextDecoder().decode(bytes)
  const isTyped = isUtf8(bytes) && TYPED_LINE.test(text)
  if (bytes.length === SECRET_BYTES && !isTyped) return [bytes]
  if (text.trim() === '') throw invalid(`${path} is empty. ${ADVICE}`)
  const lines = text.trim().split(/\s+/)
  return lines.map((line, at) => {
    if (HEX.test(line)) return Buffer.from(line, 'hex')
    if (BASE64.test(line)) return Buffer.from(line, 'base64')
    throw invalid(
      `Secret ${at + 1} of ${path} is not ${SECRET_BYTES} bytes in hex or base64, as UTF-8 text. ${ADVICE}`
    )
  })
}
