// Registers clients with oauth4webapi, and runs their grants with DPoP.
import assert from 'node:assert/strict'
import * as oauth from 'oauth4webapi'
import { discover, retryingForNonce } from './common.mjs'

const [issuerURL, initialAccessToken, apiSecret] = process.argv.slice(2)
const server = await discover(issuerURL)
const redirectURI = 'https://app.example/cb'

// Plays the user: fills in each form in turn, and returns the last response.
async function browse(url, ...forms) {
  let response = await fetch(url)
  const cookie = response.headers.get('set-cookie').split(';')[0]
  for (const fields of [...forms, { username: 'ada', password: 'correct horse' }, { decision: 'allow' }]) {
    const [, action, ticket] = (await response.text()).match(/action="([^"]+)".*?name="ticket" value="([^"]+)"/)
    const body = new URLSearchParams({ ticket, ...fields })
    response = await fetch(new URL(action, url), { method: 'POST', redirect: 'manual', headers: { cookie }, body })
  }
  return response
}

for (const method of ['none', 'client_secret_basic', 'client_secret_jwt', 'private_key_jwt']) {
  const algorithm = method === 'none' ? 'PS256' : 'ES256'
  const { privateKey, publicKey } = await oauth.generateKeyPair(algorithm, { extractable: true })
  const metadata = {
    client_name: 'Field app', redirect_uris: [redirectURI], token_endpoint_auth_method: method,
    grant_types: ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'],
    jwks: { keys: [{ ...(await crypto.subtle.exportKey('jwk', publicKey)), kid: 'one' }] },
  }
  const registered = await oauth.dynamicClientRegistrationRequest(server, metadata, { initialAccessToken })
  const client = await oauth.processDynamicClientRegistrationResponse(registered)
  const authentication = {
    none: () => oauth.None(),
    client_secret_basic: () => oauth.ClientSecretBasic(client.client_secret),
    client_secret_jwt: () => oauth.ClientSecretJwt(client.client_secret),
    private_key_jwt: () => oauth.PrivateKeyJwt({ key: privateKey, kid: 'one' }),
  }[method]()
  const DPoP = oauth.DPoP(client, await oauth.generateKeyPair('ES256'))
  const call = (request, process, ...args) =>
    retryingForNonce(async () => process(server, client, await request(server, client, authentication, ...args)))
  const whoami = async (issued) => {
    assert.equal(issued.token_type, 'dpop')
    const url = new URL('/whoami', issuerURL)
    const response = await retryingForNonce(() =>
      oauth.protectedResourceRequest(issued.access_token, 'GET', url, undefined, undefined, { DPoP }))
    const want = { client_id: client.client_id, scope: 'read', format: 'jwt', proof: 'dpop' }
    assert.deepEqual(await response.json(), want)
  }
  const refresh = (issued, options) =>
    call(oauth.refreshTokenGrantRequest, oauth.processRefreshTokenResponse, issued.refresh_token, { DPoP, ...options })
  const revoke = async (token) =>
    oauth.processRevocationResponse(await oauth.revocationRequest(server, client, authentication, token))

  for (const [signed, pushed] of [[false, false], [true, false], [false, true], [true, true]]) {
    const verifier = oauth.generateRandomCodeVerifier()
    const state = oauth.generateRandomState()
    let parameters = {
      response_type: 'code', redirect_uri: redirectURI, scope: 'read', state,
      dpop_jkt: await DPoP.calculateThumbprint(),
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier), code_challenge_method: 'S256',
    }
    if (signed) {
      const signingKey = { key: privateKey, kid: 'one' }
      parameters = { request: await oauth.issueRequestObject(server, client, parameters, signingKey) }
    }
    if (pushed) {
      const { request_uri } = await call(
        oauth.pushedAuthorizationRequest, oauth.processPushedAuthorizationResponse, parameters, { DPoP })
      parameters = { request_uri }
    }
    const query = new URLSearchParams({ client_id: client.client_id, ...parameters })
    const back = await browse(`${server.authorization_endpoint}?${query}`)
    const callback = oauth.validateAuthResponse(server, client, new URL(back.headers.get('location')), state)
    const first = await call(oauth.authorizationCodeGrantRequest, oauth.processAuthorizationCodeResponse,
      callback, redirectURI, verifier, { DPoP, additionalParameters: { resource: issuerURL } })
    await whoami(first)
    const second = await refresh(first)
    await whoami(second)

    const forAPI = await refresh(second, { additionalParameters: { audience: 'api' } })
    const api = { client_id: 'api' }
    const introspect = async () => {
      const asAPI = oauth.ClientSecretBasic(apiSecret)
      const response = await oauth.introspectionRequest(server, api, asAPI, forAPI.access_token)
      return oauth.processIntrospectionResponse(server, api, response)
    }
    const said = await introspect()
    assert.deepEqual([said.active, said.sub, said.cnf.jkt], [true, 'ada', await DPoP.calculateThumbprint()])
    await revoke(forAPI.access_token)
    assert.equal((await introspect()).active, false)
    await revoke(forAPI.refresh_token)
    await assert.rejects(refresh(forAPI), { error: 'invalid_grant' })
    await assert.rejects(whoami(second), { status: 401 })
  }

  const device = await call(
    oauth.deviceAuthorizationRequest, oauth.processDeviceAuthorizationResponse, { scope: 'read', audience: 'edge' })
  const poll = () => call(oauth.deviceCodeGrantRequest, oauth.processDeviceCodeResponse, device.device_code, { DPoP })
  await assert.rejects(poll(), { error: 'authorization_pending' })
  await browse(device.verification_uri, { user_code: device.user_code })
  await whoami(await poll())
}
console.log('done')
