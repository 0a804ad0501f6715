/* The client's token, and the context that it leads to (RFC 9203). Lifetimes count from when the token was asked for,
 * so the client needs no date. */
#include "ace.h"
#include "client.h"
#include "crypto.h"
#include "uri.h"

void ea_token_drop(edgeauth_client *client)
{
    ea_wipe(client->config.token_buffer.data, client->config.token_buffer.size);
    memset(&client->token, 0, sizeof client->token);
}

void ea_token_drop_context(edgeauth_client *client)
{
    if (!client->server.is_set) {
        return;
    }
    ea_wipe(&client->server, sizeof client->server);
    if (client->echo_channel == EA_CHANNEL_SERVER) {
        client->echo_length = 0;
    }
    for (edgeauth_request *request = client->requests; request != NULL; request = request->state.next) {
        if (request->to_issuer) {
            continue;
        }
        ea_blocks_restart(client, request);
        if (request->state.is_registered) {
            request->state.is_registered = false;
            request->state.due = 0;
        }
    }
}

/* The token buffer holds the request first, and then the response. */
edgeauth_status ea_token_fetch(edgeauth_client *client)
{
    ea_token_drop(client);
    edgeauth_token_request parameters = {
        .audience = client->config.audience,
        .scope = client->config.scope,
        .profile = EDGEAUTH_PROFILE_OSCORE,
        .cnonce = {client->cnonce_length > 0 ? client->cnonce : NULL, client->cnonce_length},
    };
    client->cnonce_length = 0;
    edgeauth_request *request = &client->token_request;
    *request = (edgeauth_request){
        .method = EDGEAUTH_POST,
        .path = "/token",
        .payload.data = client->config.token_buffer.data,
        .content_format = EA_FORMAT_ACE_CBOR,
        .to_issuer = true,
    };
    ea_blocks_restart(client, request);
    client->is_fetching_token = true;
    client->token_asked = client->clock.seconds;
    return edgeauth_token_request_encode(&parameters, client->config.token_buffer, &request->payload.length);
}

edgeauth_status ea_token_receive(edgeauth_client *client, const edgeauth_response *response)
{
    if (!EDGEAUTH_IS_SUCCESS(response->code)) {
        return EDGEAUTH_ERR_ISSUER_REFUSED;
    }
    ea_writer out;
    ea_writer_init(&out, client->config.token_buffer.data, client->config.token_buffer.size);
    out.length = response->offset;
    ea_put(&out, response->payload.data, response->payload.length);
    if (!ea_fits(&out)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    if (response->has_more) {
        return EDGEAUTH_SUCCESS;
    }
    edgeauth_status status = edgeauth_token_response_parse(EA_BYTES(out.data, out.length), &client->token);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (client->token.confirmation.kind != EDGEAUTH_CNF_OSCORE) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    uint32_t lifetime = client->token.expires_in < INT32_MAX ? client->token.expires_in : INT32_MAX;
    client->token_expiry = client->token_asked + lifetime;
    client->token_renewal = client->token_expiry - lifetime / 8;
    client->is_fetching_token = false;
    ea_token_drop_context(client);
    return EDGEAUTH_SUCCESS;
}

/* The client has one context with the server, so any Recipient ID will do. */
static edgeauth_upload upload_of(const edgeauth_client *client)
{
    static const uint8_t recipient_id[] = {0};
    return (edgeauth_upload){
        .token = client->token.token,
        .nonce1 = {client->nonce1, sizeof client->nonce1},
        .client_recipient_id = {recipient_id, sizeof recipient_id},
    };
}

edgeauth_status ea_token_upload(edgeauth_client *client)
{
    /* An upload that answers an Echo challenge repeats the one that was challenged. Each context has a new nonce1,
     * because no context is derived from a challenge. */
    bool is_repeat = client->echo_length > 0 && client->echo_channel == EA_CHANNEL_PLAIN;
    if (!is_repeat && ea_random(client->nonce1, sizeof client->nonce1) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    ea_outgoing message;
    edgeauth_status status = ea_exchange_begin(client, client->current, EA_CHANNEL_PLAIN, false, &message);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    ea_writer *out = &message.out;
    ea_uri_put_options(out, "/authz-info", EA_URI_PATH);
    ea_coap_put_number(out, EA_CONTENT_FORMAT, EA_FORMAT_ACE_CBOR);
    ea_exchange_put_echo(client, &message);
    ea_put_byte(out, EA_PAYLOAD_MARKER);
    edgeauth_upload upload = upload_of(client);
    ea_upload_put(out, &upload);
    return ea_exchange_send(client, &message);
}

edgeauth_status ea_token_receive_receipt(edgeauth_client *client, const ea_message *message)
{
    if (message->header.code != EA_CREATED && message->header.code != EA_CHANGED) {
        return EDGEAUTH_ERR_SERVER_REFUSED;
    }
    edgeauth_receipt receipt;
    edgeauth_status status = edgeauth_receipt_parse(message->payload, &receipt);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    edgeauth_upload upload = upload_of(client);
    return ea_profile_derive(&client->server, true, &client->token.confirmation, &upload, &receipt);
}

void ea_token_keep_cnonce(edgeauth_client *client, const ea_message *refusal)
{
    edgeauth_hints hints;
    if (edgeauth_hints_parse(refusal->payload, &hints) == EDGEAUTH_SUCCESS) {
        (void)ea_store(&hints.cnonce, client->cnonce, sizeof client->cnonce, &client->cnonce_length);
    }
}
