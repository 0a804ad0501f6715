/* The list of requests, and the ways in which a request ends or is tried again. */
#include "client.h"
#include "crypto.h"
#include "uri.h"

#define MAX_RETRIES 5

/* A server without a clock causes two retries when it has restarted. */
#define PROMPT_RETRIES 2U

/* A block's number has 20 bits, and the smallest block has 16 bytes. */
#define MAX_PAYLOAD_SIZE (1UL << 24)

/* The seconds after which a failed renewal is tried again. */
#define RENEWAL_RETRY 30U

/* The pause after a failed observation doubles this many times. */
#define MAX_DOUBLINGS 5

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

void ea_queue_deliver(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                      const edgeauth_response *response)
{
    if (!response->has_more) {
        request->state.retries = 0;
        if (!request->observe) {
            (void)edgeauth_client_cancel(client, request);
        } else if (!client->is_fetching_token) { /* Frequent notifications must not keep a renewal from ending. */
            end_turn(client, request);
        }
    }
    bool has_failed = status != EDGEAUTH_SUCCESS || !EDGEAUTH_IS_SUCCESS(response->code);
    if (!has_failed) {
        request->state.failures = 0;
    } else if (!response->has_more) {
        ea_blocks_restart(client, request);
        request->state.is_registered = false;
        request->state.due = client->clock.seconds + (ea_pause_of(request) << request->state.failures);
        if (request->state.failures < MAX_DOUBLINGS) {
            request->state.failures++;
        }
    }
    request->on_response(request, status, response);
}

edgeauth_response ea_response_of(const ea_message *message)
{
    if (message == NULL) {
        return (edgeauth_response){.content_format = EDGEAUTH_NO_FORMAT};
    }
    return (edgeauth_response){
        .code = message->header.code,
        .content_format = ea_coap_number(message, EA_CONTENT_FORMAT),
        .payload = message->payload,
    };
}

void ea_queue_fail(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                   const ea_message *refusal)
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
    edgeauth_response response = ea_response_of(refusal);
    ea_queue_deliver(client, request, status, &response);
}

bool ea_queue_retry(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                    const ea_message *refusal)
{
    request->state.retries++;
    if (request->state.retries > MAX_RETRIES) {
        ea_queue_fail(client, request, status, refusal);
        return false;
    }
    /* Clients that upload at the same time can push each other out of a small server's table, again and again. So later
     * retries come after a random pause, which can be 6 s longer each time. */
    if (request->state.retries > PROMPT_RETRIES && !request->to_issuer) {
        uint8_t random = client->nonce1[0];
        client->pause.timeout = random * 24U * (request->state.retries - PROMPT_RETRIES);
        client->pause.due = client->now + client->pause.timeout;
    }
    return true;
}

void ea_queue_start_again(edgeauth_client *client, edgeauth_request *request, bool may_have_run, edgeauth_status status,
                          const ea_message *refusal)
{
    bool is_idempotent = request->method != EDGEAUTH_POST && request->method != EDGEAUTH_PATCH;
    bool is_token_request = request == &client->token_request;
    if (may_have_run && !is_idempotent && !is_token_request) {
        ea_queue_fail(client, request, EDGEAUTH_ERR_INTERRUPTED, refusal);
        return;
    }
    if (is_token_request) { /* Its payload may have been overwritten. The same payload cannot fail to fit. */
        uint8_t retries = request->state.retries;
        (void)ea_token_fetch(client);
        request->state.retries = retries;
    }
    ea_blocks_restart(client, request);
    request->state.due = 0;
    (void)ea_queue_retry(client, request, status, refusal);
}
