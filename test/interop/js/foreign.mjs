// Gets DPoP tokens from oidc-provider, and uses them at a node that only trusts it.
import assert from 'node:assert/strict'
import * as oauth from 'oauth4webapi'

const [issuer, node] = process.argv.slice(2).map((url) => new URL(url))
const server = await oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer))
const client = { client_id: 'app' }
const newKey = async () => oauth.DPoP(client, await oauth.generateKeyPair('ES256'))

async function getToken(resource, DPoP) {
  const authentication = oauth.ClientSecretBasic('secret of the app')
  const parameters = { resource, scope: 'dim' }
  const response = await oauth.clientCredentialsGrantRequest(server, client, authentication, parameters, { DPoP })
  return (await oauth.processClientCredentialsResponse(server, client, response)).access_token
}
const whoAmI = (token, DPoP) =>
  oauth.protectedResourceRequest(token, 'GET', new URL('/whoami', node), undefined, undefined, { DPoP })
const refused = (attempt, hint) =>
  assert.rejects(attempt, (error) => hint.test(error.cause[0].parameters.error_description))

for (const [theirs, format] of [['jwt', 'jwt'], ['opaque', 'reference']]) {
  const key = await newKey()
  // Several, since a random string sometimes starts like a CWT.
  for (let round = 0; round < 12; round++) {
    const response = await whoAmI(await getToken(`urn:${theirs}:lamp`, key), key)
    assert.deepEqual(await response.json(), { client_id: 'app', scope: 'dim', format, proof: 'dpop' })
  }
  await refused(whoAmI(await getToken(`urn:${theirs}:lamp`, key), await newKey()), /another key/)
  await refused(whoAmI(await getToken(`urn:${theirs}:valve`, key), key), /for audience/)
  await refused(whoAmI(await getToken(`urn:${theirs}:lamp`)), /no cnf/)
}
console.log('done')
