import js from '@eslint/js'
import globals from 'globals'
import tseslint from 'typescript-eslint'
import { shortConditions } from './scripts/lint/short-conditions.js'
import { tiers } from './scripts/lint/tiers.js'

/** Each realm has its own of these, so a value's may not be ours. */
const BUILT_IN = `/^(${[...Object.keys(globals.builtin), ...Object.keys(globals.nodeBuiltin)].join('|')})$/`
const PRIVATE_MEMBERS = {
  selector: '[accessibility="private"]:not([kind="constructor"])',
  message: 'Write #name, which is private at run time too.'
}
const CHECKS_OF_ONE_REALM = [
  `BinaryExpression[operator="instanceof"][right.name=${BUILT_IN}]`,
  `BinaryExpression[left.property.name="constructor"][right.name=${BUILT_IN}]`,
  `BinaryExpression[right.object.name=${BUILT_IN}][right.property.name="prototype"]`
].map(selector => ({ selector, message: 'This is false under Jest. Use src/built-ins.ts.' }))
const TIME_OF_ITS_OWN = {
  selector: 'Program > VariableDeclaration > VariableDeclarator[id.name=/_MS$/]',
  message: "The core's times are in src/limits.ts. Use the one that does this job."
}
const NOT_IN_BROWSERS = 'Browsers lack this. Use src/platform/system.ts.'

export default tseslint.config(
  { ignores: ['dist'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    plugins: { local: { rules: { tiers, 'short-conditions': shortConditions } } },
    rules: {
      eqeqeq: 'error',
      'local/short-conditions': 'error',
      'max-len': [
        'error',
        { code: 100, ignoreStrings: true, ignoreTemplateLiterals: true, ignoreRegExpLiterals: true }
      ],
      'max-params': ['error', 5],
      'no-nested-ternary': 'error'
    }
  },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  // Recorded with the fixtures, and never edited.
  { files: ['test/compatibility/contents.js'], rules: { 'max-len': 'off' } },
  { files: ['scripts/under-test-runners.js'], languageOptions: { globals: globals.jest } },
  {
    files: ['src/programs/dashboard/page/**', 'examples/*/{page,worker}.js'],
    languageOptions: { globals: globals.browser }
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'local/tiers': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
      'no-restricted-syntax': ['error', PRIVATE_MEMBERS, ...CHECKS_OF_ONE_REALM]
    }
  },
  {
    files: ['src/core/**'],
    rules: {
      'no-restricted-syntax': ['error', PRIVATE_MEMBERS, TIME_OF_ITS_OWN, ...CHECKS_OF_ONE_REALM]
    }
  },
  { files: ['src/built-ins.ts'], rules: { 'no-restricted-syntax': ['error', PRIVATE_MEMBERS] } },
  {
    // These run in browsers too.
    files: ['src/layers/**', 'src/platform/net/**', 'src/platform/system.browser.ts'],
    ignores: [
      'src/layers/tables/worker/**',
      'src/platform/net/lazy-import.ts',
      'src/platform/net/peer-discovery/mdns.ts',
      'src/platform/net/transport/{transports,without-bufferutil,websocket-listener}.ts'
    ],
    rules: {
      'no-restricted-globals': [
        'error',
        ...['Buffer', 'process', 'setImmediate'].map(name => ({ name, message: NOT_IN_BROWSERS }))
      ],
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: ['node:*'], message: NOT_IN_BROWSERS }] }
      ],
      'no-restricted-properties': ['error', { property: 'unref', message: NOT_IN_BROWSERS }]
    }
  },
  {
    // These get their time and chance as arguments.
    files: ['src/model/**', 'src/core/**'],
    ignores: ['src/model/keys/latin1.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        'setTimeout',
        'setInterval',
        'setImmediate',
        'performance',
        'process',
        'crypto',
        'Buffer',
        'fetch'
      ],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now' },
        { object: 'Math', property: 'random' }
      ]
    }
  }
)
