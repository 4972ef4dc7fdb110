import { Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { AuthModule, JsonLinesSink } from 'nest-gatehouse';
import { AdminController } from './admin/admin.controller.js';
import { AuditFeed } from './admin/audit-feed.js';
import { HealthController } from './health.controller.js';
import { dataFile } from './files.js';
import { NotePolicy } from './notes/note.policy.js';
import { NotesMcpController } from './notes/notes-mcp.controller.js';
import { NotesController } from './notes/notes.controller.js';
import { NotesRepository } from './notes/notes.repository.js';
import { PageController } from './page/page.controller.js';
import { enabledFeatures, hasPages, siteUrl } from './site.js';
import { WorkspaceNotesController } from './workspaces/workspace-notes.controller.js';
import { WorkspaceNotesRepository } from './workspaces/workspace-notes.repository.js';

declare module 'nest-gatehouse' {
  interface AuthTypes {
    role: 'admin' | 'member';
  }
}

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true, load: [() => ({ AUTH_PUBLIC_URL: siteUrl() })] }),
    AuthModule.forRootAsync({
      routes: { register: true, account: true },
      features: enabledFeatures(),
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        roles: {
          member: { permissions: ['note:write'] },
          admin: { inherits: ['member'], permissions: ['audit:*'] },
        },
        accounts: {
          defaultRoles: ['member'],
          verificationNeedsLogin: true,
          credentialsNeedVerifiedEmail: true,
        },
        secondFactor: { strict: true },
        audit: { sinks: [new JsonLinesSink(dataFile(config, 'audit.jsonl'))] },
      }),
    }),
  ],
  controllers: [
    NotesController,
    WorkspaceNotesController,
    AdminController,
    HealthController,
    PageController,
    ...(hasPages() ? [NotesMcpController] : []),
  ],
  providers: [NotesRepository, NotePolicy, WorkspaceNotesRepository, AuditFeed],
})
export class AppModule {}
