import { randomUUID } from 'node:crypto';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import Database from 'libsql';
import { dataFile } from '../files.js';

export interface WorkspaceNote {
  id: string;
  workspaceId: string;
  authorId: string;
  text: string;
}

/** Every query names the workspace: `@Member` vouches for that, and not for a note's id. */
@Injectable()
export class WorkspaceNotesRepository implements OnApplicationShutdown {
  private readonly db: Database.Database;

  constructor(config: ConfigService) {
    this.db = new Database(dataFile(config, 'workspaces.db'), { timeout: 2000 });
    this.db
      .exec(`CREATE TABLE IF NOT EXISTS notes (id TEXT PRIMARY KEY, workspaceId TEXT NOT NULL, authorId TEXT NOT NULL, text TEXT NOT NULL);
      CREATE INDEX IF NOT EXISTS notes_workspace ON notes (workspaceId)`);
  }

  list(workspaceId: string): WorkspaceNote[] {
    return this.notes('SELECT * FROM notes WHERE workspaceId = ? ORDER BY rowid DESC', workspaceId);
  }

  create(workspaceId: string, authorId: string, text: string): WorkspaceNote {
    const sql = 'INSERT INTO notes VALUES (?, ?, ?, ?) RETURNING *';
    return this.notes(sql, randomUUID(), workspaceId, authorId, text)[0] as WorkspaceNote;
  }

  /** False if the workspace has no such note. */
  delete(workspaceId: string, id: string): boolean {
    const sql = 'DELETE FROM notes WHERE workspaceId = ? AND id = ? RETURNING *';
    return this.notes(sql, workspaceId, id).length > 0;
  }

  deleteAll(workspaceId: string): void {
    this.notes('DELETE FROM notes WHERE workspaceId = ?', workspaceId);
  }

  onApplicationShutdown(): void {
    this.db.close();
  }

  private notes(sql: string, ...values: string[]): WorkspaceNote[] {
    return this.db.prepare(sql).all(values) as WorkspaceNote[];
  }
}
