// oidc-provider on 127.0.0.1, approving every login. It prints "ready" once it listens.
//
//   node provider.mjs PORT [JWKS]     JWKS holds the public keys of the client svc-jwt
//
//   GET /rig/stats                    grants by type, token errors and revocations
//   GET /rig/ttl?seconds=N            set the lifetime of later access tokens
//   GET /rig/approve?user_code=CODE   approve a device login as alice

import crypto from 'node:crypto';
import http from 'node:http';
import Provider, { errors } from 'oidc-provider';
import { Store } from './store.mjs';

const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const API_SCOPES = 'read write';
const DAY = 86400;

const [port, clientJwks] = process.argv.slice(2);
const issuer = `http://127.0.0.1:${port}`;
const signingKey = crypto.generateKeyPairSync('rsa', { modulusLength: 2048 });
const stats = { grants: {}, errors: [], revocations: 0 };
let accessTtl = 600;

const desktop = {
  application_type: 'native',
  redirect_uris: ['http://127.0.0.1/callback', 'http://localhost/callback'],
  response_types: ['code'],
  grant_types: ['authorization_code', 'refresh_token', DEVICE_CODE, TOKEN_EXCHANGE],
};
const service = { redirect_uris: [], response_types: [], grant_types: ['client_credentials', TOKEN_EXCHANGE] };
const clients = [
  { ...desktop, client_id: 'cli', token_endpoint_auth_method: 'none' },
  { ...desktop, client_id: 'cli-secret', client_secret: 'cli-secret' },
  { ...service, client_id: 'svc', client_secret: 'svc-secret' },
];
if (clientJwks) {
  const jwks = JSON.parse(clientJwks);
  clients.push({ ...service, client_id: 'svc-jwt', token_endpoint_auth_method: 'private_key_jwt', jwks });
}

const groupsOf = (user) => (user === 'alice' ? ['/eng/platform'] : ['/guests']);
const resourceServer = (audience) => ({
  audience,
  scope: API_SCOPES,
  accessTokenFormat: 'jwt',
  jwt: { sign: { alg: 'RS256' } },
});

const provider = new Provider(issuer, {
  adapter: Store,
  clients,
  jwks: { keys: [{ ...signingKey.privateKey.export({ format: 'jwk' }), kid: 'rig', use: 'sig' }] },
  cookies: { keys: [crypto.randomBytes(16).toString('hex')] },
  scopes: ['openid', 'offline_access', 'read', 'write'],
  claims: { openid: ['sub', 'groups'] },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, groups: groupsOf(sub) }) }),
  extraTokenClaims: (_, token) => (token.accountId ? { groups: groupsOf(token.accountId) } : undefined),
  rotateRefreshToken: true,
  interactions: { url: (_, interaction) => `/interaction/${interaction.uid}` },
  ttl: {
    AccessToken: () => accessTtl,
    ClientCredentials: () => accessTtl,
    IdToken: 3600,
    DeviceCode: 600,
    Interaction: 600,
    RefreshToken: DAY,
    Grant: DAY,
    Session: DAY,
  },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    deviceFlow: { enabled: true },
    registration: { enabled: true },
    revocation: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (_, client) => client.clientId === 'svc' },
    resourceIndicators: {
      enabled: true,
      useGrantedResource: () => false,
      getResourceServerInfo: (_, resource) => resourceServer(resource),
    },
  },
});

// The package has no RFC 8693 grant of its own.
provider.registerGrantType(TOKEN_EXCHANGE, exchange, [
  'subject_token',
  'subject_token_type',
  'requested_token_type',
  'audience',
  'resource',
  'scope',
]);

provider.on('grant.success', (ctx) => {
  const type = ctx.oidc.params.grant_type.split(':').pop();
  stats.grants[type] = (stats.grants[type] ?? 0) + 1;
});
provider.on('grant.error', (_, { error, error_detail, error_description }) => {
  if (error !== 'authorization_pending') stats.errors.push(`${error}: ${error_detail ?? error_description}`);
});
provider.on('grant.revoked', () => stats.revocations++);
provider.on('server_error', (_, error) => console.error(error));

provider.use(async (ctx, next) => {
  if (ctx.path.startsWith('/interaction/')) return approveInteraction(ctx);
  if (!ctx.path.startsWith('/rig/')) return next();
  if (ctx.path === '/rig/ttl') accessTtl = Number(ctx.query.seconds);
  if (ctx.path === '/rig/approve') await approveDevice(ctx.query.user_code);
  ctx.body = stats;
});

http.createServer(provider.callback()).listen(Number(port), '127.0.0.1', () => console.log(`ready ${issuer}`));

async function exchange(ctx) {
  const { params, client } = ctx.oidc;
  const accountId = params.subject_token_type === ACCESS_TOKEN && (await subjectOf(params.subject_token ?? ''));
  if (!accountId) throw new errors.InvalidRequest('subject_token is not a valid access token');
  const audience = params.resource ?? params.audience;
  if (!audience) throw new errors.InvalidTarget('resource or audience is required');

  const token = new provider.AccessToken({ accountId, client, scope: params.scope, gty: 'token_exchange' });
  token.resourceServer = new provider.ResourceServer(audience, resourceServer(audience));
  ctx.body = {
    access_token: await token.save(),
    issued_token_type: ACCESS_TOKEN,
    token_type: 'Bearer',
    expires_in: token.expiration,
    scope: params.scope,
  };
}

// Opaque access tokens are stored, and JWTs are not.
async function subjectOf(token) {
  const [header, payload, signature] = token.split('.');
  if (!signature) return (await provider.AccessToken.find(token))?.accountId;

  const signed = Buffer.from(`${header}.${payload}`);
  if (!crypto.verify('sha256', signed, signingKey.publicKey, Buffer.from(signature, 'base64url'))) return undefined;
  const decode = (part) => JSON.parse(Buffer.from(part, 'base64url'));
  const claims = decode(payload);
  return decode(header).typ === 'at+jwt' && claims.exp > Date.now() / 1000 ? claims.sub : undefined;
}

async function approveInteraction(ctx) {
  const { session, params, grantId } = await provider.interactionDetails(ctx.req, ctx.res);
  const accountId = session?.accountId ?? params.login_hint ?? 'alice';
  const consent = { grantId: await grantAll(accountId, params.client_id, params, grantId) };
  ctx.status = 303;
  ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, { login: { accountId }, consent }));
}

async function approveDevice(userCode) {
  const code = await provider.DeviceCode.findByUserCode(userCode.replace('-', ''));
  Object.assign(code, {
    accountId: 'alice',
    authTime: Math.floor(Date.now() / 1000),
    scope: code.params.scope,
    resource: code.params.resource,
    grantId: await grantAll('alice', code.clientId, code.params),
  });
  await code.save();
}

async function grantAll(accountId, clientId, { scope, resource }, grantId) {
  const grant = (grantId && (await provider.Grant.find(grantId))) || new provider.Grant({ accountId, clientId });
  if (scope) grant.addOIDCScope(scope);
  for (const each of [resource ?? []].flat()) grant.addResourceScope(each, API_SCOPES);
  return grant.save();
}
