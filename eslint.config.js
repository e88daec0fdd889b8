import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const PEERS = ['@prisma/*', '@mikro-orm/*', '@opentelemetry/*', 'ioredis', 'iovalkey', 'redis', 'pg'];
const FRAMEWORKS = ['express', 'fastify', 'hono', 'next', '@nestjs/*'];
const ADAPTERS = {
  prisma: '@prisma/*',
  'mikro-orm': '@mikro-orm/*',
  postgres: 'pg',
  redis: '',
  http: '',
  inspector: '',
  opentelemetry: '@opentelemetry/*',
};

function forbidImports(files, group, message) {
  return { files, rules: { 'no-restricted-imports': ['error', { patterns: [{ group, message }] }] } };
}

export default defineConfig(
  { ignores: ['**/dist', '**/generated', '**/node_modules'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['src/**', 'adapters/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      'no-nested-ternary': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: 'SequenceExpression, :not(ExpressionStatement) > UnaryExpression[operator="void"]',
          message: 'Write each step as a statement of its own.',
        },
        {
          selector: ':not(ExpressionStatement, ForStatement) > AssignmentExpression',
          message: 'Assign in a statement of its own.',
        },
      ],
    },
  },
  forbidImports(
    ['src/sql/**'],
    ['**/adapters/**', ...PEERS, '!../pg', '!./pg'],
    'The SQL side knows no ORM.',
  ),
  forbidImports(
    ['src/*.ts', 'src/cache/**', 'src/options/**', 'src/values/**'],
    ['**/adapters/**', '**/sql/**', 'libpg-query', ...PEERS],
    'The cache knows dependencies, not SQL.',
  ),
  Object.entries(ADAPTERS).map(([name, peer]) =>
    forbidImports(
      [`adapters/${name}/**`],
      [
        ...Object.keys(ADAPTERS).flatMap((other) => [`../${other}/*`, `../../${other}/*`]),
        ...[...PEERS, ...FRAMEWORKS].filter((other) => other !== peer).map((other) => `/${other}`),
      ],
      "An adapter never loads another adapter, another's peer or a web framework.",
    ),
  ),
);
