export { idOfSecret } from '../../dist/programs/testing/simulation/secrets.js'
