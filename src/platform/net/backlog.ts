export { weightOf } from './flow-control/backlog.js'
