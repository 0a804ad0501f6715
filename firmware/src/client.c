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
    ea_queue_fail(client, client->exchange.request, EDGEAUTH_ERR_TIMEOUT, NULL);
}

edgeauth_status edgeauth_client_poll(edgeauth_client *client, uint32_t now, uint32_t *wait)
{
    ea_client_set_time(client, now);
    *wait = ea_backoff_wait(&client->pause, now);
    if (*wait > 0) {
        return EDGEAUTH_SUCCESS;
    }
    client->pause.timeout = 0; /* Or it would come again when the tick wraps around. */
    if (client->exchange.request == NULL) {
        bool is_new_turn = client->current == NULL;
        uint32_t seconds = is_new_turn ? choose_request(client) : 0;
        if (client->current == NULL) {
            *wait = client->clock.tick + seconds * 1000 - now;
            return EDGEAUTH_SUCCESS;
        }
        edgeauth_status status = send_next(client, is_new_turn);
        if (status != EDGEAUTH_SUCCESS) {
            ea_queue_fail(client, client->is_fetching_token ? &client->token_request : client->current, status, NULL);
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
