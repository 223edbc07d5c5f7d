// A small shop's catalogue: items with barcodes that cannot clash, suppliers, and photos.
import { connect, createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'

const peer = await createPeer()
const till = await connect(peer.invite)
const shop = facts(peer, 'shop')

await shop.write(tx => {
  tx.subcategory('LAMP', 'ITEM')
  tx.constrain('NAME', { type: 'string', single: true, requiredFor: ['ITEM', 'COMPANY'] })
  tx.constrain('BARCODE', { type: 'string', single: true, unique: true, requiredFor: 'ITEM' })
  tx.constrain('COST', { type: 'number', single: true })
  tx.constrain('SUPPLIER', { to: 'COMPANY', single: true, requiredFor: 'ITEM' })
  tx.constrain('PHOTO', { type: 'blob' })
})

const maker = await shop.write(tx => {
  const company = tx.create('COMPANY')
  tx.set(company, 'NAME', 'Northern Lights')
  return company
})

/** Stands in for a camera. For a file, use fs.openAsBlob(path, { type }). */
function photograph(shade) {
  const pixels = new Uint8Array(1600 * 1200).fill(shade)
  return new Blob(['P5 1600 1200 255\n', pixels], { type: 'image/x-portable-graymap' })
}

function stock(db, name, barcode, photo) {
  return db.write(tx => {
    const lamp = tx.create('LAMP')
    tx.set(lamp, 'NAME', name)
    tx.set(lamp, 'BARCODE', barcode)
    tx.set(lamp, 'COST', 45)
    tx.set(lamp, 'SUPPLIER', maker)
    tx.add(lamp, 'PHOTO', photo)
    return lamp
  })
}

function refused(error) {
  if (error.code !== 'CONSTRAINT') throw error
  console.log(`Refused by ${error.relation} (${error.rule})`)
}

// Two tills give out the same barcode at once. One wins, and the other's photo is not kept.
await Promise.all([
  stock(shop, 'Desk lamp', '2000001', photograph(80)).catch(refused),
  stock(facts(till, 'shop'), 'Desk lamp', '2000001', photograph(90)).catch(refused)
])
const floorLamp = await stock(shop, 'Floor lamp', '2000002', photograph(200))
await shop.write(tx => tx.set(floorLamp, 'COST', 40))

// Its lamps would be left without a supplier.
await shop.write(tx => tx.destroy(maker)).catch(refused)

for await (const { object } of shop.between('BARCODE')) {
  const { NAME, BARCODE, COST, SUPPLIER, PHOTO } = await shop.read(object)
  const supplier = await shop.read(SUPPLIER)
  const bytes = await PHOTO[0].bytes()
  console.log(`${BARCODE} ${NAME}, ${COST}, from ${supplier.NAME}; photo of ${bytes.length} bytes`)
}

await till.close()
await peer.close()
