// An app on the built package that records as many events as its parent asks for, and answers with
// how many its sinks have lost. With OWN_SINK it has a sink of its own.
import 'reflect-metadata';
import { ConsoleLogger, Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { AuditService, AuthModule } from 'nest-gatehouse';

let [recorded, own] = [0, 0];
const sinks = process.env.OWN_SINK && [{ write: (events) => (own += events.length) }];
class AppModule {}
Module({
  imports: [
    ConfigModule.forRoot({ ignoreEnvFile: true }),
    AuthModule.forRoot({ audit: { sinks } }),
  ],
})(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
app.useLogger(new ConsoleLogger());
const audit = app.get(AuditService);

process.on('message', async ({ count, flush = true }) => {
  for (let index = 0; index < count; index++)
    audit.record({ type: 'test', index: recorded++, detail: `é\n${'x'.repeat(200)}` });
  await (flush ? audit.flush() : new Promise((resolve) => setTimeout(resolve, 20)));
  process.send({ dropped: audit.dropped, own, buffered: process.stdout.writableLength });
});
process.on('disconnect', () => app.close());
process.send('ready');
