// The ESLint rule that keeps a condition to four parts. A longer one gets names for its parts.
const MOST_PARTS = 4

const isJoin = node => node.type === 'LogicalExpression' && node.operator !== '??'
const partsOf = node => (isJoin(node) ? partsOf(node.left) + partsOf(node.right) : 1)

export const shortConditions = {
  create: context => ({
    LogicalExpression(node) {
      if (isJoin(node.parent) || partsOf(node) <= MOST_PARTS) return
      context.report({ node, message: `This condition has ${partsOf(node)} parts. Name them.` })
    }
  })
}
