import { Logger } from '@nestjs/common';
import { SECOND } from '../common/clock.js';
import { Webhook } from '../monitoring/webhook.js';
import { Pruner } from '../stores/pruner.js';
import type { CoreServices } from './core-services.js';

const FACTOR_WATCH = 15 * SECOND;

const WEBHOOK_EVENTS = [
  'alert.signature_failures',
  'alert.service_token_failing',
  'alert.store_data_lost',
  'alert.second_factor_skipped',
  'key.changed',
];

/** The work that a serving app does between requests, and the CLI does not. */
export class Background {
  private readonly pruner: Pruner;
  private timer: NodeJS.Timeout | undefined;
  private readonly webhook: Webhook | undefined;

  constructor(private readonly core: CoreServices) {
    const { settings, clock } = core.configuration;
    this.pruner = new Pruner(core.opened.store, core.monitor, settings.tokens, core.records);
    const webhook = (this.webhook =
      settings.webhook &&
      new Webhook(settings.webhook, core.audit, clock, settings.store.serverless ? [] : undefined));
    if (webhook)
      for (const type of WEBHOOK_EVENTS) core.audit.on(type, (event) => webhook.send(event));
  }

  async start(): Promise<void> {
    const { keyMemory, monitor, audit, factors, configuration, opened } = this.core;
    // The monitor logs a failure, and the next round tries again.
    const noticeFactors = (): Promise<void> => factors.noticeUse().catch(() => undefined);
    await keyMemory.remember();
    await monitor.succeeds(async () => {
      for (const warning of (await opened.store.startUpWarnings?.()) ?? [])
        new Logger('AuthStore').warn(warning);
    });
    if (!configuration.settings.store.serverless) {
      this.timer = setInterval(() => void noticeFactors(), FACTOR_WATCH).unref();
      return this.pruner.start();
    }
    monitor.onCall(() => {
      const round = this.pruner.runIfDue();
      if (round) audit.pending.add(round.then(noticeFactors));
    });
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.pruner.stop();
    if (this.webhook) await this.core.audit.flush().then(() => this.webhook?.stop());
  }
}
