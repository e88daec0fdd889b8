import { describe } from '@jest/globals';
import { ORMS, useFixture } from '../../support/orms.ts';
import { transactionCases } from './transaction-cases.ts';

const fixture = useFixture();

describe.each(ORMS)('$name', (kind) => transactionCases(fixture, kind));
