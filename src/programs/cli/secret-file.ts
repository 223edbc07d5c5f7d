// The secrets of an encrypted space, from --secret-file.
import { readFile } from 'node:fs/promises'
import { invalid, messageOf } from '../../errors.js'

const SECRET_BYTES = 32
const HEX = /^[0-9a-f]{64}$/i
const BASE64 = /^[\w+/-]{43}=?$/

/** The file holds the bytes of one, or has a line of hex or base64 for each. No error quotes it. */
export async function readSecrets(path: string): Promise<Uint8Array[]> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw invalid(`Cannot read --secret-file: ${messageOf(error)}`)
  })
  if (bytes.length === SECRET_BYTES) return [bytes]
  const lines = new TextDecoder().decode(bytes).trim().split(/\s+/)
  return lines.map((line, at) => {
    if (HEX.test(line)) return Buffer.from(line, 'hex')
    if (BASE64.test(line)) return Buffer.from(line, 'base64')
    throw invalid(
      `Secret ${at + 1} of ${path} is not ${SECRET_BYTES} bytes in hex or base64, as UTF-8 text. Make one with: openssl rand -hex ${SECRET_BYTES}`
    )
  })
}
