// Each safety rule, and the edit to the source that takes it out. Every one has to make the simulation fail.
export const MUTATIONS = {
  version: ['peer/holding/copy.ts', 'if (piece.version !== request.version) return undefined', ''],
  seal: ['peer/owning/tenure.ts', 'this.piece.sealed = true', ''],
  expect: ['layout/span-changes.ts', 'return span.version === version', 'return true'],
  ready: ['peer/handover/hand-over.ts', 'if (!await each(transfer => transfer.finish(luggage))) return failed()', 'void each(transfer => transfer.finish(luggage))'],
  level: ['peer/owning/level.ts', 'if (piece.seq === top && lagging.length === 0) return true', 'return true'],
  lease: ['peer/owning/tenure.ts', 'return this.isOpen && this.followers.hasLease()', 'return this.isOpen'],
  'lease by the wall clock': ['peer/owning/followers.ts', ' || wall - leasedAt.wall >= LEASE_MS', ''],
  'fresh copy': ['peer/holding/shelf.ts', 'this.#erase(piece, [piece], records)', 'this.#erase(piece, [], records)'],
  incarnation: ['peer/identity.ts', 'stored?.id ?? randomId(random)', 'peerId'],
  once: ['peer/owning/writes.ts', 'if (receipts.length === 0) return writes', 'return writes'],
  validation: ['transaction/validate.ts', 'if (reads.length === 0) return true', 'return true'],
  fence: ['transaction/participant.ts', 'if (!committed) draft.fenced.push(txn)', '']
}
