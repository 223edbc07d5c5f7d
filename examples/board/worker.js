// Keeps the page and its invite, so that the board loads with no network.
const FILES = ['./', 'page.js', 'invite']
const keep = async () => (await caches.open('board')).addAll(FILES)

self.oninstall = event => event.waitUntil(keep())
self.onfetch = event => {
  if (event.request.mode === 'navigate') event.waitUntil(keep().catch(() => {}))
  event.respondWith(fetch(event.request).catch(() => caches.match(event.request)))
}
