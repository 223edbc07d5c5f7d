export { Disk } from '../../dist/programs/testing/simulation/disk.js'
