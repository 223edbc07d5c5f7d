// An application for the tests of clusters. It is TypeScript that Node cannot run as it is.
import { spawn } from 'node:child_process'
import type { Mesh } from 'rangemesh'
import { blobs } from 'rangemesh/blobs'
import { record, type RecordedCall } from 'rangemesh/testing'

enum Code {
  SoldOut = 'SOLD_OUT'
}

export const put = (db: Mesh, ...args: Parameters<Mesh['put']>) => db.put(...args)
export const get = (db: Mesh, ...args: Parameters<Mesh['get']>) => db.get(...args)
export const echo = (_: Mesh, ...args: unknown[]) => ({ pid: process.pid, args })
export const say = (_: Mesh, text: string) => console.log(text)
export const closure = () => () => {}
export const hang = () => new Promise(() => {})
export const exit = () => process.exit(7)
export const putBlob = async (db: Mesh) => (await blobs(db, 'b').put('k', new Uint8Array(3))).size
export const startHelper = () => spawn('sleep', ['1000'], { stdio: 'inherit' }).pid

export function sell(): never {
  throw Object.assign(new TypeError('No seat is left', { cause: new Error('full') }), {
    code: Code.SoldOut,
    retry() {}
  })
}

export function spin(): void {
  setTimeout(() => {
    for (;;);
  })
}

export async function count(db: Mesh, times: number): Promise<RecordedCall[]> {
  const history: RecordedCall[] = []
  const recorded = record(db, history)
  for (let i = 0; i < times; i++) await recorded.increment('n')
  return history
}
