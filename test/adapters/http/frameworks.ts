// The site under each framework, mounted as the manual says, behind a middleware that sets a request's id.
import 'reflect-metadata';
import { Readable } from 'node:stream';
import { createAdaptorServer } from '@hono/node-server';
import { All, Controller, Module, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';

const answerOf = (site, { method, url, headers }) => site.answer(method, url, (name) => headers[name]);

function setId(request, response, next) {
  if (request.headers['x-id']) response.header('x-request-id', request.headers['x-id']);
  next();
}

const expressRoute = (site) => async (request, response) => {
  const { status, headers, body } = await answerOf(site, request);
  response.status(status).set(headers);
  if (typeof body === 'string') response.send(body);
  else Readable.fromWeb(body).pipe(response);
};

const fastifyRoute = (site) => async (request, reply) => {
  const { status, headers, body } = await answerOf(site, request);
  return reply
    .code(status)
    .headers(headers)
    .send(typeof body === 'string' ? body : Readable.fromWeb(body));
};

/** The tests are compiled without decorators, so these are applied by hand. */
function createNest(adapter, route) {
  class SiteController {
    answer(request, response) {
      return route(request, response);
    }
  }
  const { prototype } = SiteController;
  Req()(prototype, 'answer', 0);
  Res()(prototype, 'answer', 1);
  All()(prototype, 'answer', Object.getOwnPropertyDescriptor(prototype, 'answer'));
  Controller('site')(SiteController);
  class SiteModule {}
  Module({ controllers: [SiteController] })(SiteModule);
  return NestFactory.create(SiteModule, adapter, { logger: false });
}

export const FRAMEWORKS = {
  Express: (site, responses) =>
    express().use(setId, express.json(), responses).all('/site', expressRoute(site)),

  async Fastify(site, responses) {
    const app = Fastify().addHook('onRequest', setId).addHook('onRequest', responses);
    await app.all('/site', fastifyRoute(site)).ready();
    return app.server;
  },

  async 'NestJS on Express'(site, responses) {
    const app = await createNest(new ExpressAdapter(), expressRoute(site));
    await app.use(setId).use(responses).init();
    return app.getHttpServer();
  },

  async 'NestJS on Fastify'(site, responses) {
    const app = await createNest(new FastifyAdapter(), fastifyRoute(site));
    const fastify = app
      .getHttpAdapter()
      .getInstance()
      .addHook('onRequest', setId)
      .addHook('onRequest', responses);
    await app.init();
    await fastify.ready();
    return app.getHttpServer();
  },

  Hono(site, responses) {
    const routes = new Hono().all('/site', (c) => site.fetch(c.req.raw));
    const cached = responses.fetch(routes.fetch);
    const app = new Hono()
      .use((c, next) => {
        c.header('x-request-id', c.req.header('x-id'));
        return next();
      })
      .all('*', async (c) => {
        const response = await cached(c.req.raw, c.env);
        return c.newResponse(response.body, response);
      });
    return createAdaptorServer({ fetch: app.fetch });
  },
};
