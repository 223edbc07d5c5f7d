// Objects and relations with no schema to declare. Every attribute is indexed, and every link works
// both ways.
import { createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'

const peer = await createPeer()
const db = facts(peer, 'catalog')

const maker = await db.write(tx => {
  const maker = tx.create('COMPANY')
  tx.add(maker, 'NAME', 'Fjord Cycles')
  for (const [name, cost] of [
    ['Cargo bike', 3200],
    ['Bell', 12.5],
    ['Lamp', 40]
  ]) {
    const product = tx.create('PRODUCT')
    tx.add(product, 'NAME', name)
    tx.add(product, 'COST', cost)
    tx.add(maker, 'MAKES', product)
  }
  return maker
})

const nameOf = async object => (await db.related(object, 'NAME').toArray())[0]

for await (const { object, value } of db.between('COST', 0, 800)) {
  const [company] = await db.referrers(object, 'MAKES').toArray()
  console.log(`${await nameOf(object)} by ${await nameOf(company)} costs ${value}`)
}

// Destroying an object takes with it every fact that names it.
await db.write(async tx => {
  for (const bell of await tx.having('NAME', 'Bell').toArray()) tx.destroy(bell)
})
console.log(`${(await db.related(maker, 'MAKES').toArray()).length} products are left`)
await peer.close()
