// Discovers a node, gets DPoP tokens and reads /whoami.
import assert from 'node:assert/strict'
import * as oauth from 'oauth4webapi'
import { discover, nonceChallenges, retryingForNonce } from './common.mjs'

const [issuerURL, clientID, secret, format, nonces] = process.argv.slice(2)
const issuer = new URL(issuerURL)
const server = await discover(issuerURL)
const client = { client_id: clientID }
const whoami = new URL('/whoami', issuer)

for (const algorithm of ['ES256', 'ES384', 'Ed25519', 'PS256', 'RS256']) {
  const DPoP = oauth.DPoP(client, await oauth.generateKeyPair(algorithm))
  const authentication = algorithm === 'ES256' ? oauth.ClientSecretBasic(secret) : oauth.ClientSecretPost(secret)
  const issued = await retryingForNonce(async () => {
    const parameters = { scope: 'read', resource: issuer.href }
    const response = await oauth.clientCredentialsGrantRequest(server, client, authentication, parameters, { DPoP })
    return oauth.processClientCredentialsResponse(server, client, response)
  })
  assert.equal(issued.token_type, 'dpop')

const read = (options) =>
  oauth.protectedResourceRequest(issued.access_token, 'GET', whoami, undefined, undefined, options)
  const response = await retryingForNonce(() => read({ DPoP }))
  assert.deepEqual(await response.json(), { client_id: clientID, scope: 'read', format, proof: 'dpop' })

  await assert.rejects(read({}), (error) =>
    error.cause.some((challenge) => challenge.scheme === 'bearer' && challenge.parameters.error === 'invalid_token'))
}
assert.equal(nonceChallenges.count > 0, nonces === 'true')
console.log('done')
