export { Uplink } from '../../dist/programs/testing/simulation/uplink.js'
