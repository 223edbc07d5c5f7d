export type { Mirror, MirrorOptions } from './api.js'
export { mirror } from './mirror.js'
