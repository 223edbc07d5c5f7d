/** The rules in one file, each as `[from, to, ...needs]`. */
export function within(file, rules) {
  return Object.fromEntries(
    Object.entries(rules).map(([name, [from, to, ...needs]]) => {
      return [name, { file, from, to, needs }]
    })
  )
}
