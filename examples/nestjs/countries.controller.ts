import { EntityManager } from '@mikro-orm/postgresql';
import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Inject,
  NotFoundException,
  Param,
  Patch,
} from '@nestjs/common';
import type { Cache } from 'second-level-cache';
import { Country } from '../support/entities.ts';
import { CACHE } from './cache.module.ts';

@Controller()
export class CountriesController {
  constructor(
    @Inject(EntityManager) private readonly em: EntityManager,
    @Inject(CACHE) private readonly cache: Cache,
  ) {}

  /** Cached, because Country has a region. */
  @Get('countries/:code')
  async one(@Param('code') code: string): Promise<Country> {
    const country = /^[a-z]{2}$/i.test(code)
      ? await this.em.findOne(Country, { code: code.toUpperCase() })
      : null;
    if (!country) throw new NotFoundException(`There is no country ${code}.`);
    return country;
  }

  /** The flush evicts the read above. */
  @Patch('countries/:code')
  async moveCapital(@Param('code') code: string, @Body('capital') capital: unknown): Promise<Country> {
    if (typeof capital !== 'string' || !/^[^\0]{1,200}$/.test(capital)) {
      throw new BadRequestException('capital must be text of 1 to 200 characters.');
    }
    const country = await this.one(code);
    country.capital = capital;
    await this.em.flush();
    return country;
  }

  @Get('cache')
  stats(): object {
    return this.cache.stats();
  }
}
