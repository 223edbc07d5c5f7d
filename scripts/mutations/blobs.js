import { within } from '../mutate/within.js'

export const MUTATIONS = {
  ...within('layers/blobs/upload.ts', {
    'blob needs an open note': ['if (state === STATE.open) return', 'return', 'blobs'],
    'discard spares a published blob': [
      'if (this.#mayBePublished && !(await close())) return',
      '',
      'blobs'
    ]
  }),
  ...within('layers/blobs/sweep.ts', {
    'sweep closes the note': ['tx.put(note, STATE.abandoned)', '', 'blobs'],
    'sweep spares named parts': ['if (record?.id === version.id) return undefined', '', 'blobs']
  }),
  ...within('layers/blobs/shelf.ts', {
    'replaced parts are noted': ['notes.put(this.keys.note(version), STATE.dead)', '', 'blobs']
  }),
  ...within('layers/facts/enforce.ts', {
    'write reads a guard': ['home.guard(tx, ending.near)', 'schema.hash', 'constraints'],
    'checks are read in the write': [
      'ending.near),\n    firstViolation(tx,',
      'ending.near),\n    firstViolation(home.space,',
      'constraints'
    ],
    'violation ends a trial': [' && violation === undefined', '', 'constraints']
  }),
  ...within('core/client/transaction/attempt.ts', {
    'recalled read is checked': [
      'this.#noteRead({ seq: recent.seq, ...only(key) })',
      '',
      'constraints'
    ]
  })
}
