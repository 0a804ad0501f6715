// Goes through the pages in Chromium, by keyboard alone and with script turned off.
// With SCREENSHOTS set to a directory, it saves each page there.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import * as oauth from 'oauth4webapi'
import { chromium } from 'playwright-core'
import { discover } from './common.mjs'

const [issuerURL, executablePath, initialAccessToken] = process.argv.slice(2)
const server = await discover(issuerURL)
const app = createServer((_, response) => response.end('back at the app')).listen(0, '127.0.0.1')
await once(app, 'listening')
const redirectURI = `http://127.0.0.1:${app.address().port}/cb`

async function register(metadata) {
  const all = { token_endpoint_auth_method: 'none', redirect_uris: [redirectURI], ...metadata }
  const response = await oauth.dynamicClientRegistrationRequest(server, all, { initialAccessToken })
  return oauth.processDynamicClientRegistrationResponse(response)
}
const longName = '<b>Boiler</b> ' + 'x'.repeat(90)
const selfRegistered = await register({
  client_name: longName,
  client_uri: 'https://boilers.example/' + 'service/'.repeat(9),
  tos_uri: 'https://boilers.example/terms',
})
const client = { client_id: 'field-app' }
const DPoP = oauth.DPoP(client, await oauth.generateKeyPair('ES256'))

const browser = await chromium.launch({
  executablePath,
  args: [
    '--disable-gpu',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
  ],
})
try {
  for (const [size, width, height, colorScheme] of [['phone', 360, 740, 'light'], ['desktop', 1280, 800, 'dark']]) {
    const viewport = { width, height }
    const options = { viewport, colorScheme, javaScriptEnabled: false, ignoreHTTPSErrors: true }
    const context = await browser.newContext(options)
    const page = await context.newPage()
    page.on('request', (request) => {
      const url = request.url()
      assert.ok(request.isNavigationRequest() || url.startsWith('http://127.0.0.1'), `it loads ${url}`)
    })
    page.on('console', (message) => assert.doesNotMatch(message.text(), /Content Security Policy/))

    const see = async (name, ...texts) => {
      for (const text of texts) await page.getByText(text).first().waitFor()
      const main = await page.locator('main').boundingBox()
      assert.ok(main.width <= 432 && main.x + main.width <= width, `${name} is not styled, or is too wide`)
      if (process.env.SCREENSHOTS) {
        await page.screenshot({ path: `${process.env.SCREENSHOTS}/${size}-${name}.png`, fullPage: true })
      }
    }
    const type = async (focused, text, key) => {
      await page.locator(`#${focused}:focus`).waitFor()
      await page.keyboard.type(text)
      await page.keyboard.press(key)
    }
    const signIn = async (password) => {
      await type('username', 'ada', 'Tab')
      await type('password', password, 'Enter')
    }
    const decide = async (decision) => {
      const keys = decision === 'allow' ? ['Tab', 'Enter'] : ['Tab', 'Tab', 'Enter']
      for (const key of keys) await page.keyboard.press(key)
    }
    const verifier = oauth.generateRandomCodeVerifier()
    const authorize = async (as, changes) => page.goto(`${server.authorization_endpoint}?${new URLSearchParams({
      client_id: as.client_id, response_type: 'code', redirect_uri: redirectURI, state: 'xyz',
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier), code_challenge_method: 'S256', ...changes,
    })}`)
    const returned = async (as) => {
      await page.waitForURL(`${redirectURI}?**`)
      return oauth.validateAuthResponse(server, as, new URL(page.url()), 'xyz')
    }

    await authorize(client)
    await see('sign-in', 'Sign in', 'Field app')
    await signIn('wrong')
    await see('wrong-password', 'The name or the password is wrong.')
    await type('password', 'correct horse', 'Enter')
    await see('consent', 'Allow access?', 'Field app', 'read', 'write', 'dim')
    await decide('allow')
    const forEdge = { DPoP, additionalParameters: { audience: 'edge' } }
    const issued = await oauth.authorizationCodeGrantRequest(
      server, client, oauth.None(), await returned(client), redirectURI, verifier, forEdge)
    await oauth.processAuthorizationCodeResponse(server, client, issued)

    await authorize(selfRegistered)
    await signIn('correct horse')
    await see('consent-self-registered', 'Allow access?', longName, 'registered itself')
    await decide('deny')
    await assert.rejects(returned(selfRegistered), { error: 'access_denied' })

    await authorize(selfRegistered, { scope: 'admin' })
    await see('refusal', 'This request cannot go on', 'invalid_scope')

    for (const decision of ['allow', 'deny']) {
      const started = await oauth.deviceAuthorizationRequest(server, client, oauth.None(), { audience: 'lamp' })
      const device = await oauth.processDeviceAuthorizationResponse(server, client, started)
      await page.goto(decision === 'allow' ? device.verification_uri : device.verification_uri_complete)
      await see('device-code', 'Connect a device')
      await type('user_code', decision === 'allow' ? device.user_code.toLowerCase() : '', 'Enter')
      await signIn('correct horse')
      await see('device-consent', 'Allow access?', device.user_code)
      await decide(decision)
      await see(`device-${decision}`, decision === 'allow' ? 'Device connected' : 'Access denied')
      const response = await oauth.deviceCodeGrantRequest(server, client, oauth.None(), device.device_code, { DPoP })
      const polled = oauth.processDeviceCodeResponse(server, client, response)
      await (decision === 'allow' ? polled : assert.rejects(polled, { error: 'access_denied' }))
    }
    await context.close()
  }
} finally {
  await browser.close()
  app.close()
}
console.log('done')
