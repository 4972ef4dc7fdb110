/** The module of a new app, as `init` prints it and the guide shows it. */
export const MODULE_CODE = `import { Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { AuthModule } from 'nest-gatehouse';
import { mail } from 'nest-gatehouse/mail';
import { pages } from 'nest-gatehouse/pages';
import { totp } from 'nest-gatehouse/totp';

const auth = AuthModule.forRoot({
  routes: { register: true, account: true },
  features: [mail({ appName: 'Shop' }), pages({ appName: 'Shop' }), totp({ issuer: 'Shop' })],
  accounts: {
    verificationNeedsLogin: true,
    credentialsNeedVerifiedEmail: true,
    rejectObviousPasswords: true,
  },
  secondFactor: { strict: true },
});

@Module({ imports: [ConfigModule.forRoot(), auth] })
export class AppModule {}`;
