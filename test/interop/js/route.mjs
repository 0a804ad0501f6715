// Starts from a route's URL alone, finds its issuer, and gets a token for that URL.
import assert from 'node:assert/strict'
import * as oauth from 'oauth4webapi'
import { discover } from './common.mjs'

const [issuerURL, clientID, secret] = process.argv.slice(2)
const url = new URL('/api/things?page=2', issuerURL)

const challenges = (await fetch(url)).headers.get('www-authenticate')
const [, link] = challenges.match(/resource_metadata="([^"]+)"/)
const metadata = await oauth.processResourceDiscoveryResponse(url, await fetch(link))
assert.deepEqual(await oauth.processResourceDiscoveryResponse(url, await oauth.resourceDiscoveryRequest(url)), metadata)

const server = await discover(metadata.authorization_servers[0])
const client = { client_id: clientID }
const DPoP = oauth.DPoP(client, await oauth.generateKeyPair('ES256'))
const parameters = { scope: 'read offline_access', resource: metadata.resource }
const issued = await oauth.processClientCredentialsResponse(server, client,
  await oauth.clientCredentialsGrantRequest(server, client, oauth.ClientSecretBasic(secret), parameters, { DPoP }))
assert.equal(issued.scope, 'read')

const response = await oauth.protectedResourceRequest(issued.access_token, 'GET', url, undefined, undefined, { DPoP })
assert.equal(response.status, 200)
console.log('done')
