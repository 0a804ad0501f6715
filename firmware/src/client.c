/* The client takes its requests in turn, and does whatever the current one needs next.
 *
 * For example, a server without a clock has restarted, and the application asks for GET /lamp:
 *
 *   1. The client has a context, so it sends the request. The server no longer knows the context, and answers with an
 *      unprotected 4.01. The client drops the context.
 *   2. It has a token and no context, so it uploads the token. The server refuses its old cnonce, and sends a new one.
 *      The client drops the token.
 *   3. It has neither, so it asks the issuer for a token with the new cnonce. Then it uploads that.
 *   4. It has a context again, so it sends the request, and passes the response to the application.
 *
 * Each refusal counts as a retry of the request, so that this cannot go on for ever. */
#include "client.h"

#include "crypto.h"
#include "uri.h"

#define MAX_RETRIES 5

/* A block's number has 20 bits, and the smallest block has 16 bytes. */
#define MAX_PAYLOAD_SIZE (1UL << 24)

/* Times in seconds. */
#define DEFAULT_MAX_AGE 60U
#define RENEWAL_RETRY 30U
#define SHORTEST_PAUSE 5U

/* The pause after a failed observation doubles this many times. */
#define MAX_DOUBLINGS 5

edgeauth_status edgeauth_client_init(edgeauth_client *client, const edgeauth_client_config *config, uint32_t now)
{
    memset(client, 0, sizeof *client);
    uint8_t exponent = EA_LARGEST_BLOCK_EXPONENT;
    while (config->block_size != 0 && config->block_size < EA_BLOCK_SIZE(exponent) && exponent > 0) {
        exponent--;
    }
    bool has_valid_block_size = config->block_size == 0 || config->block_size == EA_BLOCK_SIZE(exponent);
    bool has_credentials =
        config->credentials != NULL && config->credentials->handle.length > 0 && config->credentials->psk.length > 0;
    if (!has_valid_block_size || !has_credentials || config->send == NULL || config->send_buffer.data == NULL) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    client->config = *config;
    client->block_exponent = exponent;
    client->clock.tick = now;
    client->last_acknowledged = -1;
    return ea_random(&client->next_id, sizeof client->next_id);
}

void edgeauth_client_free(edgeauth_client *client)
{
    ea_token_drop(client);
    ea_wipe(client, sizeof *client);
}

/* Returns the link in the list that points to request, or else the link at the end. */
static edgeauth_request **link_to(edgeauth_client *client, const edgeauth_request *request)
{
    edgeauth_request **link = &client->requests;
    while (*link != NULL && *link != request) {
        link = &(*link)->state.next;
    }
    return link;
}

edgeauth_status edgeauth_client_request(edgeauth_client *client, edgeauth_request *request)
{
    edgeauth_request **link = link_to(client, request);
    bool is_queued = *link != NULL;
    bool has_valid_method = request->method >= EDGEAUTH_GET && request->method <= EDGEAUTH_IPATCH;
    bool is_plain_get = request->method == EDGEAUTH_GET && request->payload.length == 0;
    if (is_queued || !has_valid_method || (request->observe && !is_plain_get) || request->on_response == NULL ||
        request->path == NULL || !ea_uri_is_valid(request->path)) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    if (request->payload.length > MAX_PAYLOAD_SIZE) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    memset(&request->state, 0, sizeof request->state);
    if (ea_random(request->state.token, sizeof request->state.token) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    ea_blocks_restart(client, request);
    *link = request;
    return EDGEAUTH_SUCCESS;
}

static void stop_fetching_token(edgeauth_client *client)
{
    if (client->is_fetching_token) {
        client->is_fetching_token = false;
        ea_token_drop(client);
    }
}

/* Stops all work on request, if it is the current one. */
static void end_turn(edgeauth_client *client, const edgeauth_request *request)
{
    if (client->current == request) {
        client->current = NULL;
        client->exchange.request = NULL;
        stop_fetching_token(client);
    }
}

edgeauth_status edgeauth_client_cancel(edgeauth_client *client, edgeauth_request *request)
{
    edgeauth_request **link = link_to(client, request);
    if (*link == NULL) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    end_turn(client, request);
    *link = request->state.next;
    return EDGEAUTH_SUCCESS;
}

/* Returns 5 to 12 seconds. It differs from device to device, so that a fleet does not come back all at once. */
static uint32_t pause_of(const edgeauth_request *request)
{
    return SHORTEST_PAUSE + (request->state.token[1] & 7U);
}

/* Passes a response or an error to the application. That comes last, because the callback may reuse the request. */
static void deliver(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                    const edgeauth_response *response)
{
    request->state.retries = 0;
    if (!response->has_more) {
        end_turn(client, request);
    }
    if (!response->has_more && !request->observe) {
        (void)edgeauth_client_cancel(client, request);
    }
    bool has_failed = status != EDGEAUTH_SUCCESS || !EDGEAUTH_IS_SUCCESS(response->code);
    if (!has_failed) {
        request->state.failures = 0;
    } else if (!response->has_more) {
        ea_blocks_restart(client, request);
        request->state.is_registered = false;
        request->state.due = client->clock.seconds + (pause_of(request) << request->state.failures);
        if (request->state.failures < MAX_DOUBLINGS) {
            request->state.failures++;
        }
    }
    request->on_response(request, status, response);
}

static edgeauth_response response_of(const ea_message *message)
{
    if (message == NULL) {
        return (edgeauth_response){.content_format = EDGEAUTH_NO_FORMAT};
    }
    return (edgeauth_response){
        .code = message->header.code,
        .content_format = ea_coap_number(message, EA_CONTENT_FORMAT),
        .payload = ea_coap_payload(message),
    };
}

/* Gives up on a request. refusal may be NULL. If only the renewal of a token that is still valid has failed, the
 * request that caused it goes on with the old context. */
static void fail(edgeauth_client *client, edgeauth_request *request, edgeauth_status status, const ea_message *refusal)
{
    if (request == &client->token_request) {
        client->exchange.request = NULL;
        stop_fetching_token(client);
        if (client->server.is_set && client->clock.seconds < client->token_expiry) {
            client->token_renewal = client->clock.seconds + RENEWAL_RETRY;
            return;
        }
        request = client->current;
    }
    edgeauth_response response = response_of(refusal);
    deliver(client, request, status, &response);
}

/* Lets edgeauth_client_poll send the request again, unless it has been tried too often. */
static void retry(edgeauth_client *client, edgeauth_request *request, edgeauth_status status, const ea_message *refusal)
{
    request->state.retries++;
    if (request->state.retries > MAX_RETRIES) {
        fail(client, request, status, refusal);
    }
}

/* Starts a request again from its first block. A POST or a PATCH that may have been executed is not repeated. */
static void start_again(edgeauth_client *client, edgeauth_request *request, bool may_have_run, edgeauth_status status,
                        const ea_message *refusal)
{
    bool is_idempotent = request->method != EDGEAUTH_POST && request->method != EDGEAUTH_PATCH;
    bool is_token_request = request == &client->token_request;
    if (may_have_run && !is_idempotent && !is_token_request) {
        fail(client, request, EDGEAUTH_ERR_INTERRUPTED, refusal);
        return;
    }
    if (is_token_request) { /* Its payload may have been overwritten. The same payload cannot fail to fit. */
        uint8_t retries = request->state.retries;
        (void)ea_token_fetch(client);
        request->state.retries = retries;
    }
    ea_blocks_restart(client, request);
    request->state.due = 0;
    retry(client, request, status, refusal);
}

/* Returns when a request needs its next turn. */
static uint32_t due_of(const edgeauth_client *client, const edgeauth_request *request)
{
    if (request->state.received > 0) {
        return 0;
    }
    bool needs_token = request->state.is_registered && !request->to_issuer;
    return needs_token && client->token_renewal < request->state.due ? client->token_renewal : request->state.due;
}

/* Makes the first request that is due the current one. If there is none, it returns the seconds until there is. */
static uint32_t choose_request(edgeauth_client *client)
{
    uint32_t seconds = client->clock.seconds;
    uint32_t wait = EA_LONGEST_WAIT_SECONDS;
    bool has_keys = client->server.is_set || client->token.token.data != NULL;
    if (has_keys && (seconds >= client->token_expiry || ea_oscore_is_used_up(&client->server))) {
        ea_token_drop(client);
        ea_token_drop_context(client);
    } else if (has_keys && client->token_expiry - seconds < wait) {
        wait = client->token_expiry - seconds;
    }
    for (edgeauth_request *request = client->requests; request != NULL; request = request->state.next) {
        uint32_t due = due_of(client, request);
        if (due <= seconds) {
            client->current = request;
            return 0;
        }
        wait = due - seconds < wait ? due - seconds : wait;
    }
    return wait;
}

/* Sends the message that the current request needs next. A token is renewed only at the start of a request's turn,
 * because a new context would interrupt its blocks. */
static edgeauth_status send_next(edgeauth_client *client, bool is_new_turn)
{
    bool needs_server = !client->current->to_issuer && !client->is_fetching_token;
    bool has_nothing = !client->server.is_set && client->token.token.data == NULL;
    bool should_renew = is_new_turn && client->clock.seconds >= client->token_renewal;
    if (needs_server && (has_nothing || should_renew)) {
        edgeauth_status status = ea_token_fetch(client);
        if (status != EDGEAUTH_SUCCESS) {
            return status;
        }
    }
    if (client->is_fetching_token) {
        return ea_blocks_send(client, &client->token_request);
    }
    if (needs_server && !client->server.is_set) {
        return ea_token_upload(client);
    }
    return ea_blocks_send(client, client->current);
}

static void time_out(edgeauth_client *client)
{
    /* A server that has restarted need not answer at all (RFC 8613, section 8.2). */
    if (client->exchange.channel == EA_CHANNEL_SERVER) {
        ea_token_drop_context(client);
    }
    fail(client, client->exchange.request, EDGEAUTH_ERR_TIMEOUT, NULL);
}

static void set_time(edgeauth_client *client, uint32_t now)
{
    client->now = now;
    ea_clock_advance(&client->clock, now);
}

edgeauth_status edgeauth_client_poll(edgeauth_client *client, uint32_t now, uint32_t *wait)
{
    set_time(client, now);
    *wait = 0;
    if (client->exchange.request == NULL) {
        bool is_new_turn = client->current == NULL;
        uint32_t seconds = is_new_turn ? choose_request(client) : 0;
        if (seconds > 0) {
            *wait = client->clock.tick + seconds * 1000 - now;
            return EDGEAUTH_SUCCESS;
        }
        edgeauth_status status = send_next(client, is_new_turn);
        if (status != EDGEAUTH_SUCCESS) {
            fail(client, client->is_fetching_token ? &client->token_request : client->current, status, NULL);
            return EDGEAUTH_SUCCESS;
        }
    }
    if (!ea_exchange_retransmit(client)) {
        time_out(client);
        return EDGEAUTH_SUCCESS;
    }
    *wait = ea_backoff_wait(&client->exchange.backoff, now);
    return EDGEAUTH_SUCCESS;
}

/* Notes the first block of a response to an observation. The client registers again when that is no longer fresh
 * (RFC 7641, section 3.3.1), because a server that has restarted sends nothing. */
static void note_notification(const edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    int32_t option = ea_coap_number(message, EA_MAX_AGE);
    uint32_t max_age = option < 0 ? DEFAULT_MAX_AGE : (uint32_t)option;
    request->state.is_registered = ea_coap_option(message, EA_OBSERVE).data != NULL;
    request->state.due = client->clock.seconds + pause_of(request);
    request->state.due += max_age < EA_LONGEST_WAIT_SECONDS ? max_age : EA_LONGEST_WAIT_SECONDS;
}

static void receive_token_block(edgeauth_client *client, const ea_message *message, const edgeauth_response *response)
{
    edgeauth_status status = ea_token_receive(client, response);
    if (EDGEAUTH_IS_SUCCESS(response->code)) { /* It holds the token's key. */
        ea_wipe(message->payload.data, message->payload.size);
    }
    client->token_request.state.retries = 0;
    if (status != EDGEAUTH_SUCCESS) {
        fail(client, &client->token_request, status, status == EDGEAUTH_ERR_ISSUER_REFUSED ? message : NULL);
    }
}

/* Handles a response or a notification that has been decrypted. */
static void receive_authentic(edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    bool has_echo = ea_exchange_keep_echo(client, ea_channel_of(request), message);
    bool has_run = request->state.received > 0;
    if (message->header.code == EA_UNAUTHORIZED && has_echo) {
        request->state.due = 0;
        retry(client, request, request->to_issuer ? EDGEAUTH_ERR_ISSUER_REFUSED : EDGEAUTH_ERR_SERVER_REFUSED, message);
        return;
    }
    if (message->header.code == EA_UNAUTHORIZED && !request->to_issuer) { /* The token has expired or is revoked. */
        ea_token_keep_cnonce(client, message);
        if (!client->is_fetching_token) {
            ea_token_drop(client);
        }
        ea_token_drop_context(client);
        start_again(client, request, has_run, EDGEAUTH_ERR_SERVER_REFUSED, message);
        return;
    }

    edgeauth_response response = response_of(message);
    edgeauth_status status = ea_blocks_receive(request, message, &response);
    if (status == EDGEAUTH_NEED_MORE) {
        request->state.retries = 0;
    } else if (status == EDGEAUTH_ERR_INTERRUPTED) {
        start_again(client, request, has_run, status, NULL);
    } else if (status != EDGEAUTH_SUCCESS) {
        fail(client, request, status, NULL);
    } else if (request == &client->token_request) {
        receive_token_block(client, message, &response);
    } else {
        if (request->observe && !has_run) {
            note_notification(client, request, message);
        }
        deliver(client, request, EDGEAUTH_SUCCESS, &response);
    }
}

/* Decrypts a response to the request that had request_partial_iv. number is its place among notifications: 0 if it
 * has no Partial IV, which only the first may lack (RFC 8613, section 7.4.1). */
static edgeauth_status decrypt(edgeauth_client *client, const edgeauth_request *request, uint64_t request_partial_iv,
                               ea_message *message, uint64_t *number)
{
    ea_oscore_option option;
    edgeauth_status status = ea_oscore_parse_option(ea_coap_option(message, EA_OSCORE), &option);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    *number = option.partial_iv == EA_NO_PARTIAL_IV ? 0 : option.partial_iv + 1;
    const ea_oscore *context = ea_context_of(client, ea_channel_of(request));
    status = ea_oscore_open_response(context, request_partial_iv, option.partial_iv, message);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    bool is_unasked_notification = !request->observe && ea_coap_option(message, EA_OBSERVE).data != NULL;
    return message->has_unknown_critical_option || is_unasked_notification ? EDGEAUTH_ERR_UNSUPPORTED
                                                                           : EDGEAUTH_SUCCESS;
}

static void receive_receipt(edgeauth_client *client, const ea_message *message)
{
    if (message->header.code == EA_UNAUTHORIZED && ea_exchange_keep_echo(client, EA_CHANNEL_PLAIN, message)) {
        retry(client, client->current, EDGEAUTH_ERR_SERVER_REFUSED, message);
        return;
    }
    edgeauth_status status = ea_token_receive_receipt(client, message);
    if (status == EDGEAUTH_SUCCESS) {
        return;
    }
    if (message->header.code != EA_UNAUTHORIZED) {
        fail(client, client->current, status, message);
        return;
    }
    ea_token_keep_cnonce(client, message);
    ea_token_drop(client);
    retry(client, client->current, status, message);
}

/* Handles an unprotected error in answer to a protected request. With 4.00 or 4.01, the peer says that it does not have
 * the context. It may have lost that after it executed an earlier transmission. */
static void receive_unprotected(edgeauth_client *client, edgeauth_request *request, const ea_message *message)
{
    edgeauth_status status = request->to_issuer ? EDGEAUTH_ERR_ISSUER_REFUSED : EDGEAUTH_ERR_SERVER_REFUSED;
    if (message->header.code != EA_UNAUTHORIZED && message->header.code != EA_BAD_REQUEST) {
        fail(client, request, status, message);
        return;
    }
    bool may_have_run = client->exchange.backoff.transmissions > 1 || request->state.received > 0;
    if (request->to_issuer) {
        ea_wipe(&client->issuer, sizeof client->issuer);
    } else {
        ea_token_drop_context(client);
    }
    start_again(client, request, may_have_run, status, message);
}

/* Handles a message that has the token of the open exchange. */
static edgeauth_status receive_answer(edgeauth_client *client, ea_message *message)
{
    edgeauth_request *request = client->exchange.request;
    bool is_protected = ea_coap_option(message, EA_OSCORE).data != NULL;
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
    uint64_t number;
    edgeauth_status status = decrypt(client, request, client->exchange.partial_iv, message, &number);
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
    if (ea_coap_option(message, EA_OSCORE).data == NULL) {
        /* It may be forged, so the client must not register again at once (RFC 8613, section 8.4.2). */
        uint32_t soon = client->clock.seconds + pause_of(request);
        request->state.due = soon < request->state.due ? soon : request->state.due;
        return EDGEAUTH_ERR_DECRYPTION;
    }
    uint64_t number;
    edgeauth_status status = decrypt(client, request, request->state.registration, message, &number);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (number <= request->state.last_notification) {
        return EDGEAUTH_ERR_REPLAY;
    }
    request->state.last_notification = number;
    if (client->exchange.request == request) { /* It asks for a block of an older notification. */
        client->exchange.request = NULL;
    }
    ea_blocks_restart(client, request);
    receive_authentic(client, request, message);
    return EDGEAUTH_SUCCESS;
}

static edgeauth_request *find_observation(const edgeauth_client *client, edgeauth_bytes token)
{
    edgeauth_request *request = client->requests;
    while (request != NULL && !(request->state.is_registered && ea_equal(token, EA_ARRAY(request->state.token)))) {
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
        fail(client, client->exchange.request, EDGEAUTH_ERR_INTERRUPTED, NULL);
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
    set_time(client, now);
    ea_message message;
    const ea_header *header = &message.header;
    edgeauth_status status = ea_coap_parse(datagram, &message);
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

    bool is_answer = client->exchange.request != NULL && ea_equal(header->token, EA_ARRAY(client->exchange.token));
    edgeauth_request *observation = find_observation(client, header->token);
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
