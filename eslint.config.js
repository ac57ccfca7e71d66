import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

const ONE_STEP_A_LINE = [
  { selector: 'SequenceExpression', message: 'Write one statement for each step, with no comma expression.' },
  {
    selector: 'AssignmentExpression:not(ExpressionStatement > .expression, ForStatement > .update)',
    message: 'Give the assignment a statement of its own.',
  },
];

export default [
  { ignores: ['dist', 'build', '.tmp', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  ...typescript.configs.recommended.map((config) => ({ ...config, files: ['**/*.{ts,mts,cts}'] })),
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-restricted-syntax': ['error', ...ONE_STEP_A_LINE],
      // The encoder handles arbitrary functions and classes as data, and never calls them.
      '@typescript-eslint/no-unsafe-function-type': 'off',
    },
  },
];
