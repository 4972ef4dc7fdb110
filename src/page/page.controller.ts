import { readFile } from 'node:fs/promises';
import { Controller, Get, Header, NotFoundException, Param, StreamableFile } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { Public } from 'nest-gatehouse';
import { hasPages } from '../site.js';

const ASSET_NAME = /^[a-z-]+\.(js|css)$/;

async function asset(name: string, type: string): Promise<StreamableFile> {
  const content = await readFile(new URL(`assets/${name}`, import.meta.url)).catch(() => {
    throw new NotFoundException();
  });
  return new StreamableFile(content, { type: `${type}; charset=utf-8` });
}

@Controller()
@Public()
@ApiExcludeController()
export class PageController {
  @Get()
  @Header(
    'Content-Security-Policy',
    "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
  )
  page(): Promise<StreamableFile> | string {
    if (!hasPages()) return 'For the notes page, set AUTH_COOKIES=refresh. The API is at /docs.';
    return asset('index.html', 'text/html');
  }

  @Get('assets/:name')
  file(@Param('name') name: string): Promise<StreamableFile> {
    if (!ASSET_NAME.test(name)) throw new NotFoundException();
    return asset(name, name.endsWith('.js') ? 'text/javascript' : 'text/css');
  }
}
