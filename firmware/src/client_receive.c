/* The client's way in: it matches a datagram to a request, decrypts it, and decides what follows. */
#include "client.h"

#define DEFAULT_MAX_AGE 60U

/* Notes the first block of a response to an observation. The client registers again when that is no longer fresh
 * (RFC 7641, section 3.3.1), because a server that has restarted sends nothing. */
static void note_notification(const edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    int32_t option = ea_coap_number(message, EA_MAX_AGE);
    uint32_t max_age = option < 0 ? DEFAULT_MAX_AGE : (uint32_t)option;
    request->state.is_registered = ea_coap_has(message, EA_OBSERVE);
    request->state.due = client->clock.seconds + ea_pause_of(request);
    request->state.due += max_age < EA_LONGEST_WAIT_SECONDS ? max_age : EA_LONGEST_WAIT_SECONDS;
}

static void receive_token_block(edgeauth_client *client, const ea_message *message, const edgeauth_response *response)
{
    edgeauth_status status = ea_token_receive(client, response);
    if (EDGEAUTH_IS_SUCCESS(response->code)) { /* It holds the token's key. */
        ea_wipe(message->writable_payload, message->payload.length);
    }
    if (status != EDGEAUTH_SUCCESS) {
        ea_queue_fail(client, &client->token_request, status, status == EDGEAUTH_ERR_ISSUER_REFUSED ? message : NULL);
    }
}

/* A peer may challenge every block of a long transfer, so only a challenge to a message that had an Echo value counts
 * as a retry. */
static void receive_challenge(edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    if (request->state.received == 0) { /* It may have come in place of a notification. */
        request->state.due = 0;
    }
    if (client->exchange.has_echo) {
        (void)ea_queue_retry(client, request,
                             request->to_issuer ? EDGEAUTH_ERR_ISSUER_REFUSED : EDGEAUTH_ERR_SERVER_REFUSED, message);
    }
}

/* Drops a token that the server says has expired or is revoked. If a notification says so during the turn of another
 * request, that would start its blocks again, and could execute it twice. So it is left to get its own refusal. */
static void drop_refused_token(edgeauth_client *client, const edgeauth_request *request, const ea_message *refusal)
{
    if (client->current != NULL && client->current != request) {
        return;
    }
    ea_token_keep_cnonce(client, refusal);
    if (!client->is_fetching_token) {
        ea_token_drop(client);
    }
    ea_token_drop_context(client);
}

/* Handles a response or a notification that has been decrypted. */
static void receive_authentic(edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    bool has_echo = ea_exchange_keep_echo(client, ea_channel_of(request), message);
    bool has_run = request->state.received > 0;
    if (message->header.code == EA_UNAUTHORIZED && has_echo) {
        receive_challenge(client, request, message);
        return;
    }
    if (message->header.code == EA_UNAUTHORIZED && !request->to_issuer) {
        drop_refused_token(client, request, message);
        ea_queue_start_again(client, request, has_run, EDGEAUTH_ERR_SERVER_REFUSED, message);
        return;
    }

    edgeauth_response response = ea_response_of(message);
    edgeauth_status status = ea_blocks_receive(request, message, &response);
    if (status == EDGEAUTH_NEED_MORE) {
        return;
    }
    if (status == EDGEAUTH_ERR_INTERRUPTED) {
        ea_queue_start_again(client, request, has_run, status, NULL);
    } else if (status != EDGEAUTH_SUCCESS) {
        ea_queue_fail(client, request, status, NULL);
    } else if (request == &client->token_request) {
        receive_token_block(client, message, &response);
    } else {
        if (request->observe && !has_run) {
            note_notification(client, request, message);
        }
        ea_queue_deliver(client, request, EDGEAUTH_SUCCESS, &response);
    }
}

/* Decrypts a response to the request that had request_partial_iv, and returns its own, which may be absent. */
static edgeauth_status decrypt(edgeauth_client *client, const edgeauth_request *request,
                               const ea_partial_iv *request_partial_iv, ea_message *message, ea_partial_iv *partial_iv)
{
    edgeauth_bytes kid;
    edgeauth_status status = ea_oscore_parse_option(message, partial_iv, &kid);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    ea_protection protection = {
        .context = ea_context_of(client, ea_channel_of(request)),
        .is_client = true,
        .request = *request_partial_iv,
        .response = *partial_iv,
    };
    status = ea_oscore_open(&protection, message);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    bool is_unasked_notification = !request->observe && ea_coap_has(message, EA_OBSERVE);
    return message->has_unknown_critical_option || is_unasked_notification ? EDGEAUTH_ERR_UNSUPPORTED
                                                                           : EDGEAUTH_SUCCESS;
}

static void receive_receipt(edgeauth_client *client, const ea_message *message)
{
    if (message->header.code == EA_UNAUTHORIZED && ea_exchange_keep_echo(client, EA_CHANNEL_PLAIN, message)) {
        (void)ea_queue_retry(client, client->current, EDGEAUTH_ERR_SERVER_REFUSED, message);
        return;
    }
    edgeauth_status status = ea_token_receive_receipt(client, message);
    if (status == EDGEAUTH_SUCCESS) {
        return;
    }
    if (message->header.code != EA_UNAUTHORIZED) {
        ea_queue_fail(client, client->current, status, message);
        return;
    }
    ea_token_keep_cnonce(client, message);
    ea_token_drop(client);
    (void)ea_queue_retry(client, client->current, status, message);
}

/* Handles an unprotected error in answer to a protected request. With 4.00 or 4.01, the peer says that it does not have
 * the context. The request may still have been executed: the peer may have restarted after that, or an attacker may
 * have replaced the response. */
static void receive_unprotected(edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    edgeauth_status status = request->to_issuer ? EDGEAUTH_ERR_ISSUER_REFUSED : EDGEAUTH_ERR_SERVER_REFUSED;
    if (message->header.code != EA_UNAUTHORIZED && message->header.code != EA_BAD_REQUEST) {
        ea_queue_fail(client, request, status, message);
        return;
    }
    if (request->to_issuer) {
        ea_wipe(&client->issuer, sizeof client->issuer);
    } else {
        ea_token_drop_context(client);
    }
    ea_queue_start_again(client, request, true, status, message);
}

/* Handles a message that has the token of the open exchange. */
static edgeauth_status receive_answer(edgeauth_client *client, ea_message *message)
{
    edgeauth_request *request = client->exchange.request;
    bool is_protected = ea_coap_has(message, EA_OSCORE);
    if (client->exchange.channel == EA_CHANNEL_PLAIN) {
        client->exchange.request = NULL;
        receive_receipt(client, message);
        return EDGEAUTH_SUCCESS;
    }
    if (!is_protected && EDGEAUTH_IS_SUCCESS(message->header.code)) {
        return EDGEAUTH_ERR_DECRYPTION;
    }
    if (!is_protected) {
        client->exchange.request = NULL;
        receive_unprotected(client, request, message);
        return EDGEAUTH_SUCCESS;
    }
    ea_partial_iv number;
    edgeauth_status status = decrypt(client, request, &client->exchange.partial_iv, message, &number);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    client->exchange.request = NULL;
    if (request->observe && request->state.received == 0) {
        request->state.is_registered = false;
        request->state.registration = client->exchange.partial_iv;
        request->state.last_notification = number;
    }
    receive_authentic(client, request, message);
    return EDGEAUTH_SUCCESS;
}

static edgeauth_status receive_notification(edgeauth_client *client, edgeauth_request *request, ea_message *message)
{
    if (!ea_coap_has(message, EA_OSCORE)) {
        /* It may be forged, so the client must not register again at once (RFC 8613, section 8.4.2). */
        uint32_t soon = client->clock.seconds + ea_pause_of(request);
        request->state.due = soon < request->state.due ? soon : request->state.due;
        return EDGEAUTH_ERR_DECRYPTION;
    }
    ea_partial_iv number;
    edgeauth_status status = decrypt(client, request, &request->state.registration, message, &number);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    /* Only the first notification may lack a Partial IV (RFC 8613, section 7.4.1). */
    if (ea_partial_iv_compare(&number, &request->state.last_notification) <= 0) {
        return EDGEAUTH_ERR_REPLAY;
    }
    request->state.last_notification = number;
    /* The client may be asking for a block of an older notification. To drop that counts as a retry, or a resource that
     * changes faster than its blocks arrive would keep the turn for ever. */
    if (client->exchange.request == request) {
        client->exchange.request = NULL;
        if (!ea_queue_retry(client, request, EDGEAUTH_ERR_INTERRUPTED, NULL)) {
            return EDGEAUTH_SUCCESS;
        }
    }
    ea_blocks_restart(client, request);
    receive_authentic(client, request, message);
    return EDGEAUTH_SUCCESS;
}

static edgeauth_request *find_observation(const edgeauth_client *client, const edgeauth_bytes *token)
{
    edgeauth_request *request = client->requests;
    while (request != NULL &&
           !(request->state.is_registered && ea_equal(token, request->state.token, sizeof request->state.token))) {
        request = request->state.next;
    }
    return request;
}

/* Handles an ACK or a RST. It returns EDGEAUTH_NEED_MORE if that carries the response. */
static edgeauth_status receive_reply(edgeauth_client *client, const ea_header *header)
{
    if (client->exchange.request == NULL || header->id != client->exchange.id) {
        return EDGEAUTH_ERR_UNEXPECTED;
    }
    if (header->type == EA_RST) {
        ea_queue_fail(client, client->exchange.request, EDGEAUTH_ERR_INTERRUPTED, NULL);
        return EDGEAUTH_SUCCESS;
    }
    if (header->code == EA_EMPTY) {
        ea_exchange_acknowledged(client);
        return EDGEAUTH_SUCCESS;
    }
    return EDGEAUTH_NEED_MORE;
}

edgeauth_status edgeauth_client_receive(edgeauth_client *client, uint32_t now, edgeauth_peer from,
                                        edgeauth_buffer datagram)
{
    ea_client_set_time(client, now);
    ea_message message;
    const ea_header *header = &message.header;
    edgeauth_status status = ea_coap_parse(datagram.data, datagram.size, &message);
    if (status != EDGEAUTH_SUCCESS) {
        if (header->type == EA_CON) {
            ea_exchange_reply(client, from, EA_RST, header->id);
        }
        return status;
    }
    bool is_reply = header->type == EA_ACK || header->type == EA_RST;
    status = is_reply ? receive_reply(client, header) : EDGEAUTH_NEED_MORE;
    if (status != EDGEAUTH_NEED_MORE) {
        return status;
    }

    bool is_answer = client->exchange.request != NULL &&
                     ea_equal(&header->token, client->exchange.token, sizeof client->exchange.token);
    edgeauth_request *observation = find_observation(client, &header->token);
    bool is_expected = header->code >= EDGEAUTH_CODE(2, 0) && (is_answer || observation != NULL);
    if (header->type == EA_CON && (is_expected || header->id == client->last_acknowledged)) {
        client->last_acknowledged = header->id;
        ea_exchange_reply(client, from, EA_ACK, header->id);
    } else if (!is_expected && !is_reply) {
        ea_exchange_reply(client, from, EA_RST, header->id);
    }
    if (!is_expected) {
        return EDGEAUTH_ERR_UNEXPECTED;
    }
    return is_answer ? receive_answer(client, &message) : receive_notification(client, observation, &message);
}
