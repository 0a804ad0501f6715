/* Observations (RFC 7641).
 *
 * Every notification is confirmable, so a client that has gone, or a forged address, gets at most five. None is
 * stored: a retransmission runs the handler again, and so carries the latest state (section 4.5.2). */
#include "server.h"

static bool is_in_flight(const ea_observation *observation)
{
    return observation->resource != NULL && observation->backoff.transmissions > 0;
}

/* A client needs one observation of a resource. So a new one replaces any with the same token or the same resource,
 * and a client that has forgotten its observations cannot fill its own table. */
bool ea_observe_set(edgeauth_context *context, const ea_answer *answer, const edgeauth_resource *resource)
{
    ea_observation *entry = NULL;
    for (size_t i = 0; i < EDGEAUTH_MAX_OBSERVATIONS; i++) {
        ea_observation *observation = &context->observations[i];
        if (observation->resource == NULL || observation->resource == resource ||
            ea_equal(&answer->header.token, observation->token, observation->token_length)) {
            observation->resource = NULL;
            entry = observation;
        }
    }
    if (entry == NULL || resource == NULL) {
        return false;
    }
    *entry = (ea_observation){
        .resource = resource,
        .registration = answer->protection.request,
        .block_exponent = answer->block2 >= 0 ? EA_BLOCK_EXPONENT(answer->block2) : EA_SERVER_BLOCK_EXPONENT,
    };
    return ea_store(&answer->header.token, entry->token, sizeof entry->token, &entry->token_length);
}

bool ea_observe_receive_reply(edgeauth_context *context, const ea_header *header)
{
    for (size_t i = 0; i < EDGEAUTH_MAX_OBSERVATIONS; i++) {
        ea_observation *observation = &context->observations[i];
        if (!is_in_flight(observation) || observation->id != header->id) {
            continue;
        }
        observation->backoff.transmissions = 0;
        if (header->type == EA_RST) {
            observation->resource = NULL;
        }
        return true;
    }
    return false;
}

edgeauth_status edgeauth_server_notify(edgeauth_server *server, const char *path)
{
    const edgeauth_resource *resource = ea_reply_find(server, path);
    if (resource == NULL) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    for (size_t i = 0; i < server->config.context_count; i++) {
        for (size_t j = 0; j < EDGEAUTH_MAX_OBSERVATIONS; j++) {
            ea_observation *observation = &server->config.contexts[i].observations[j];
            if (observation->resource == resource) {
                observation->has_changed = true;
            }
        }
    }
    return EDGEAUTH_SUCCESS;
}

/* Sends the resource's state, or else the error last_code if that is not 0. An error ends the observation, and is sent
 * only once. */
static void send_notification(edgeauth_server *server, edgeauth_context *context, ea_observation *observation,
                              uint8_t last_code)
{
    ea_answer answer = {
        .header = {.type = EA_CON, .id = observation->id, .token = {observation->token, observation->token_length}},
        .reply.code = last_code,
        .block2 = observation->block_exponent,
        .protection = {.context = &context->oscore, .request = observation->registration},
    };
    if (last_code == 0) {
        edgeauth_call call = {
            .method = EDGEAUTH_GET,
            .path = observation->resource->path,
            .content_format = EDGEAUTH_NO_FORMAT,
        };
        (void)ea_reply_run(server, context, observation->resource, &call, &answer.reply);
    }
    answer.is_notification = EDGEAUTH_IS_SUCCESS(answer.reply.code);
    if (!answer.is_notification) {
        answer.header.type = EA_NON;
        answer.header.id = server->next_id++;
        observation->resource = NULL;
    }
    size_t length = ea_reply_encode(&answer, true, server->datagram);
    ea_reply_send(server, &EA_BYTES(context->address, context->address_length), server->datagram, length);
}

static void poll_observation(edgeauth_server *server, edgeauth_context *context, ea_observation *observation)
{
    if (is_in_flight(observation)) {
        if (ea_backoff_wait(&observation->backoff, server->now) > 0) {
            return;
        }
        if (!ea_backoff_again(&observation->backoff, server->now)) {
            observation->resource = NULL;
            return;
        }
    } else if (observation->has_changed) {
        uint8_t random = context->nonce2[server->next_id % sizeof context->nonce2];
        ea_backoff_start(&observation->backoff, server->now, server->config.ack_timeout, random);
    } else {
        return;
    }
    if (observation->has_changed) { /* With the old message ID, the client would take it for a duplicate. */
        observation->has_changed = false;
        observation->id = server->next_id++;
    }
    send_notification(server, context, observation, 0);
}

void ea_observe_poll(edgeauth_server *server, edgeauth_context *context, uint32_t *wait)
{
    for (size_t i = 0; i < EDGEAUTH_MAX_OBSERVATIONS; i++) {
        ea_observation *observation = &context->observations[i];
        if (observation->resource != NULL) {
            poll_observation(server, context, observation);
        }
        if (is_in_flight(observation) && ea_backoff_wait(&observation->backoff, server->now) < *wait) {
            *wait = ea_backoff_wait(&observation->backoff, server->now);
        }
    }
}

void ea_observe_end_all(edgeauth_server *server, edgeauth_context *context, uint8_t code)
{
    for (size_t i = 0; i < EDGEAUTH_MAX_OBSERVATIONS; i++) {
        if (context->observations[i].resource != NULL) {
            send_notification(server, context, &context->observations[i], code);
        }
    }
}
