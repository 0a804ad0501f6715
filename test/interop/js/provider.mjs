// Runs oidc-provider on loopback, prints its issuer URL, and ends with its standard input.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:https'
import * as jose from 'jose'

console.info = console.warn = console.error // its notices must not mix with the URL
const { default: Provider } = await import('oidc-provider')

const [cert, key] = process.argv.slice(2).map((path) => readFileSync(path))
const server = createServer({ cert, key }).listen(0, '127.0.0.1')
await once(server, 'listening')
const issuer = `https://127.0.0.1:${server.address().port}`

const account = (id, grants) => ({
  client_id: id, client_secret: `secret of the ${id}`, grant_types: grants, response_types: [], redirect_uris: [],
})
const { privateKey } = await jose.generateKeyPair('RS256', { extractable: true })
const provider = new Provider(issuer, {
  jwks: { keys: [await jose.exportJWK(privateKey)] },
  clients: [account('app', ['client_credentials']), account('lamp', [])],
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    dPoP: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      // A resource is urn:FORMAT:AUDIENCE.
      getResourceServerInfo(_, resource) {
        const [, accessTokenFormat, audience] = resource.split(':')
        return { scope: 'dim', audience, accessTokenFormat }
      },
    },
  },
})
server.on('request', provider.callback())
console.log(issuer)
process.stdin.on('end', () => process.exit(0)).resume()
