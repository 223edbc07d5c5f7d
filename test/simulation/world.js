export { seededRandom } from '../../dist/programs/testing/simulation/world.js'
