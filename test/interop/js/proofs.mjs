// Asks for keys as the key distribution draft says, and signs requests and Jpop nonces with jose.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import * as jose from 'jose'

const [issuer, clientID, secret] = process.argv.slice(2)
const hash = (text) => createHash('sha256').update(text).digest('base64url')
const sign = (payload, header, key) =>
  new jose.CompactSign(Buffer.from(JSON.stringify(payload))).setProtectedHeader(header).sign(key)

async function getToken(parameters) {
  const body = new URLSearchParams({
    grant_type: 'client_credentials', client_id: clientID, client_secret: secret, token_type: 'pop', ...parameters,
  })
  const response = await fetch(`${issuer}/token`, { method: 'POST', body })
  assert.equal(response.status, 200)
  return response.json()
}

async function admittedOnce(proof, url, options) {
  assert.equal((await (await fetch(url, options)).json()).proof, proof)
  assert.match((await (await fetch(url, options)).json()).error_description, /replay/)
}

async function prove({ access_token: at, alg }, key) {
  const url = new URL('/whoami?b=bar&a=f%20o', issuer)
  const signed = await sign({
    at, ts: Math.floor(Date.now() / 1000), m: 'POST', u: url.host, p: url.pathname,
    q: [['a', 'b'], hash('a=f%20o&b=bar')], h: [['content-type'], hash('content-type: text/plain')], b: hash('on'),
  }, { alg, typ: 'pop' }, key)
  const headers = { authorization: `PoP ${signed}`, 'content-type': 'text/plain' }
  await admittedOnce('pop', url, { method: 'POST', body: 'on', headers })

  const [, nonce] = (await fetch(url)).headers.get('www-authenticate').match(/Jpop nonce="([^"]+)"/)
  const s = await sign({ nonce, nc: '00000001', cnonce: '0a4f113b' }, { alg }, key)
  await admittedOnce('jpop', url, { headers: { authorization: `Jpop at="${at}", s="${s}"` } })
}

for (const alg of ['HS256', 'ES256', 'EdDSA', 'RS256']) {
  const issued = await getToken({ alg, aud: issuer })
  assert.deepEqual(issued.key, issued.cnf.jwk)
  await prove(issued, await jose.importJWK(issued.key))
}
for (const alg of ['ES384', 'Ed25519', 'PS256']) {
  const { publicKey, privateKey } = await jose.generateKeyPair(alg)
  const confirmation = JSON.stringify({ jwk: await jose.exportJWK(publicKey) })
  await prove(await getToken({ alg, audience: 'edge', req_cnf: confirmation }), privateKey)
}
console.log('done')
