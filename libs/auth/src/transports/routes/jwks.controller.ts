import { Controller, Get, Inject, type OnModuleInit, Res, VERSION_NEUTRAL } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { Public } from '../../guards/rules/decorators.js';
import { KeyRing } from '../../tokens/keys/key-ring.js';
import { type HttpResponse, writeHeader } from '../http/messages.js';
import { Operation, SCHEMAS } from './openapi.js';

const PATH = '/.well-known/jwks.json';

@Controller({ version: VERSION_NEUTRAL })
export class JwksController implements OnModuleInit {
  constructor(
    @Inject(KeyRing) private readonly ring: KeyRing,
    private readonly config: ApplicationConfig,
    private readonly host: HttpAdapterHost,
  ) {}

  /** Answers by itself: an app's interceptor that wraps every result would break the format. */
  @Get(PATH)
  @Public()
  @Operation({ summary: 'List the public keys', status: 200, answer: SCHEMAS.keySet })
  keys(@Res() response: HttpResponse): void {
    writeHeader(response, 'Cache-Control', 'public, max-age=300');
    this.host.httpAdapter.reply(response, this.ring.publicKeySet(), 200);
  }

  /** RFC 8615 3: a well-known path is at the root, so it is served there too under a global prefix. */
  onModuleInit(): void {
    const excluded = this.config
      .getGlobalPrefixOptions()
      .exclude?.some(({ pathRegex }) => pathRegex.test(PATH));
    if (/^\/?$/.test(this.config.getGlobalPrefix()) || excluded) return;
    this.host.httpAdapter?.get(PATH, (_request: unknown, response: HttpResponse) =>
      this.keys(response),
    );
  }
}
