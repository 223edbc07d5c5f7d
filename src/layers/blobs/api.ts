// The types that users of `rangemesh/blobs` see. docs/blobs.md describes each method.

import type { CallOptions, Expiry, Results, ScanOptions, Snapshot } from '../../api.js'

export interface BlobsOptions {
  secret?: Uint8Array | readonly Uint8Array[]
}

export interface BlobInfo {
  key: string
  size: number
  type: string
  /** In hex. */
  sha256: string
}

/** One version of a blob. `size` and `sha256` are those of the whole, also for a range. */
export interface StoredBlob extends BlobInfo {
  stream: () => ReadableStream<Uint8Array<ArrayBuffer>>
  bytes: () => Promise<Uint8Array<ArrayBuffer>>
}

export type BlobSource =
  | Uint8Array
  | ArrayBuffer
  | Blob
  | StoredBlob
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>

export interface Progress {
  /** Called with the number of bytes so far. */
  onProgress?: (bytes: number) => void
}

export interface PutOptions extends CallOptions, Expiry, Progress {
  type?: string
}

export interface ReadOptions extends CallOptions {
  snapshot?: Snapshot
}

export interface GetOptions extends ReadOptions, Progress {
  start?: number
  /** Exclusive. */
  end?: number
}

export interface Blobs {
  put: (key: string, source: BlobSource, options?: PutOptions) => Promise<BlobInfo>
  stat: (key: string, options?: ReadOptions) => Promise<BlobInfo | undefined>
  get: (key: string, options?: GetOptions) => Promise<StoredBlob | undefined>
  list: (bounds?: ScanOptions & ReadOptions, options?: CallOptions) => Results<BlobInfo>
  delete: (key: string, options?: CallOptions) => Promise<void>
  /** Resolves to the number of dead versions whose parts it removed. */
  sweep: (options?: CallOptions & { prefix?: string }) => Promise<number>
}
