import type { IncomingMessage, ServerResponse } from 'node:http';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { All, Body, Controller, Req, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import { CurrentUser, Scopes } from 'nest-gatehouse';
import { OAuthResource } from 'nest-gatehouse/oauth';
import { NotesRepository } from './notes.repository.js';

@Controller('mcp')
@OAuthResource('/mcp')
@ApiExcludeController()
export class NotesMcpController {
  constructor(private readonly notes: NotesRepository) {}

  /** Each request gets a server of its own, whose tool knows only the caller. */
  @All()
  @Scopes('notes:read')
  serve(
    @CurrentUser('id') userId: string,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
    @Body() body: unknown,
  ): Promise<void> {
    return toNodeHandler(createMcpHandler(() => this.serverFor(userId)))(request, response, body);
  }

  private serverFor(userId: string): McpServer {
    const server = new McpServer({ name: 'notes', version: '1.0.0' });
    server.registerTool('list_notes', { description: 'Lists your notes, newest first.' }, () => ({
      content: this.notes.ofOwner(userId).map(({ text }) => ({ type: 'text', text })),
    }));
    return server;
  }
}
