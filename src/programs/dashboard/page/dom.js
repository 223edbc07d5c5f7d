// Everything from the mesh reaches the page through these, as text nodes: never as markup.

export const byId = id => document.getElementById(id)

/** Spells out control characters, and those that would reorder the text around them. */
export function visible(text) {
  return text.replace(
    /[\p{Control}\p{Bidi_Control}]/gu,
    character => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  )
}

export function element(tag, className, ...children) {
  const node = document.createElement(tag)
  if (className) node.className = className
  node.append(...children.map(child => (typeof child === 'string' ? visible(child) : child)))
  return node
}

/**
 * Leaves equal text alone, so that a selection survives and a screen reader does not repeat itself.
 */
export function setText(node, text) {
  if (node.textContent !== visible(text)) node.textContent = visible(text)
}

/** As `setText`, for children. */
export function setChildren(node, children) {
  const isSame =
    children.length === node.children.length &&
    children.every((child, at) => child.isEqualNode(node.children[at]))
  if (!isSame) node.replaceChildren(...children)
}

/**
 * Keeps one child of `parent` for each `id` among the items, so that a change of size can be
 * animated.
 */
export function keep(parent, items, create, update) {
  const old = new Map([...parent.children].map(node => [node.dataset.id, node]))
  const nodes = items.map(item => old.get(item.id) ?? create())
  for (const node of old.values()) if (!nodes.includes(node)) node.remove()
  nodes.forEach((node, at) => {
    node.dataset.id = items[at].id
    if (parent.children[at] !== node) parent.insertBefore(node, parent.children[at] ?? null)
    update(node, items[at])
  })
}

const hues = new Map()

/**
 * Gives `node` the colour of a peer. Steps of the golden angle keep the colours apart, however many
 * come.
 */
export function tint(node, name) {
  if (!hues.has(name)) hues.set(name, Math.round(255 + hues.size * 137.5) % 360)
  node.style.setProperty('--hue', hues.get(name))
  return node
}

export function peerChip(name) {
  return tint(element('span', 'peer', name), name)
}

export async function fetchJson(url, timeoutMs, ...signals) {
  const signal = AbortSignal.any([AbortSignal.timeout(timeoutMs), ...signals])
  const response = await fetch(url, { signal }).catch(() => {
    throw new Error('The process that serves this page does not answer.')
  })
  if (!response.ok) throw new Error((await response.text()).trim())
  return response.json()
}
