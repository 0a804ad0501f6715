// Plays a resource server: verifies a JWT from /jwks, and takes its key out of cnf.jwe.
import assert from 'node:assert/strict'
import * as jose from 'jose'

const [issuer, clientID, secret, resourceJSON] = process.argv.slice(2)
const resource = JSON.parse(resourceJSON)
const metadata = await (await fetch(`${issuer}/.well-known/oauth-authorization-server`)).json()
const body = new URLSearchParams({ grant_type: 'client_credentials', client_id: clientID, client_secret: secret })
const issued = await (await fetch(metadata.token_endpoint, { method: 'POST', body })).json()

// Each resource is named after its algorithm.
const algorithm = resource.audience === 'Ed25519' ? 'EdDSA' : resource.audience
const keys = algorithm === 'HS256'
  ? await jose.importJWK(resource.mac_key)
  : jose.createRemoteJWKSet(new URL(metadata.jwks_uri))
const { payload } = await jose.jwtVerify(issued.access_token, keys, {
  issuer,
  audience: resource.audience,
  algorithms: [algorithm],
  typ: 'at+jwt',
  requiredClaims: ['sub', 'client_id', 'jti', 'iat', 'exp'],
})
assert.equal(payload.scope, 'read')
assert.deepEqual(Object.keys(payload.cnf), ['jwe'])

const { plaintext } = await jose.compactDecrypt(payload.cnf.jwe, await jose.importJWK(resource.key))
assert.deepEqual(JSON.parse(new TextDecoder().decode(plaintext)), issued.cnf.jwk)
console.log('done')
