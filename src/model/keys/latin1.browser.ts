// latin1.ts without `Buffer`. A browser's own "latin1" is Windows-1252, which changes some bytes.
const ARGUMENTS_AT_ONCE = 8192
const NOT_ASCII = /[\u0080-\uffff]/

export function fromArray(array: Uint8Array): string {
  let bytes = ''
  for (let at = 0; at < array.length; at += ARGUMENTS_AT_ONCE) {
    const part =
      array.length <= ARGUMENTS_AT_ONCE ? array : array.subarray(at, at + ARGUMENTS_AT_ONCE)
    bytes += String.fromCharCode.apply(null, part as unknown as number[])
  }
  return bytes
}

export function toArray(bytes: string): Uint8Array {
  const array = new Uint8Array(bytes.length)
  copyInto(array, bytes, 0)
  return array
}

export function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text)
}

export function copyInto(array: Uint8Array, bytes: string, at: number): void {
  for (let i = 0; i < bytes.length; i++) array[at + i] = bytes.charCodeAt(i)
}
