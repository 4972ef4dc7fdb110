import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  NotFoundException,
  Param,
  Post,
} from '@nestjs/common';
import { ApiBody, ApiParam } from '@nestjs/swagger';
import { Audited } from 'nest-gatehouse';
import { CurrentMember, Member, type Membership } from 'nest-gatehouse/organizations';
import { NOTE_SCHEMA, NoteFieldsPipe } from '../notes/note-fields.pipe.js';
import type { NoteFields } from '../notes/notes.repository.js';
import { type WorkspaceNote, WorkspaceNotesRepository } from './workspace-notes.repository.js';

/** A workspace is an organization. Its members read and write, and its admins also delete. */
@Controller('workspaces/:orgId/notes')
@ApiParam({ name: 'orgId', type: String })
export class WorkspaceNotesController {
  constructor(private readonly notes: WorkspaceNotesRepository) {}

  @Get()
  @Member('orgId')
  list(@CurrentMember() { organizationId }: Membership): WorkspaceNote[] {
    return this.notes.list(organizationId);
  }

  @Post()
  @Member('orgId')
  @Audited('workspace.note.create')
  @ApiBody({ schema: NOTE_SCHEMA })
  create(
    @CurrentMember() { organizationId, userId }: Membership,
    @Body(NoteFieldsPipe) { text }: NoteFields,
  ): WorkspaceNote {
    return this.notes.create(organizationId, userId, text);
  }

  @Delete(':id')
  @HttpCode(204)
  @Member('orgId', { role: 'admin' })
  @Audited('workspace.note.delete')
  delete(@CurrentMember() { organizationId }: Membership, @Param('id') id: string): void {
    if (!this.notes.delete(organizationId, id)) throw new NotFoundException();
  }
}
