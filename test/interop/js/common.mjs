import * as oauth from 'oauth4webapi'

export async function discover(issuerURL) {
  const issuer = new URL(issuerURL)
  return oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer, { algorithm: 'oauth2' }))
}

export const nonceChallenges = { count: 0 }

export async function retryingForNonce(attempt) {
  try {
    return await attempt()
  } catch (error) {
    if (!oauth.isDPoPNonceError(error)) throw error
    nonceChallenges.count++
    return attempt()
  }
}
