export { checkLinearizable } from '../../dist/programs/testing/history/linearizability.js'
