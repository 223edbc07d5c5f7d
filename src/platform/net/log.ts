import debug from 'weald'

/** Shown with `DEBUG=rangemesh:*`. */
export const log = debug('rangemesh:net')
