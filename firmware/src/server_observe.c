/* Observations (RFC 7641).
 *
 * Every notification is confirmable, so a client that has gone, or a forged address, gets at most five. None is
 * stored: a retransmission runs the handler again, and so carries the latest state (section 4.5.2). */
#include "server.h"

static edgeauth_bytes token_of(const ea_observation *observation)
{
    return EA_BYTES(observation->token, observation->token_length);
}

static bool is_in_flight(const ea_observation *observation)
{
    return observation->resource != NULL && observation->backoff.transmissions > 0;
}

/* A client needs one observation of a resource. So a new one replaces any with the same token or the same resource,
 * and a client that has forgotten its observations cannot fill its own table. */
bool ea_observe_set(edgeauth_context *context, const ea_message *request, uint64_t partial_iv,
                    const edgeauth_resource *resource)
{
    ea_observation *entry = NULL;
    for (size_t i = 0; i < EDGEAUTH_MAX_OBSERVATIONS; i++) {
        ea_observation *observation = &context->observations[i];
        if (observation->resource == NULL || observation->resource == resource ||
            ea_equal(token_of(observation), request->header.token)) {
            observation->resource = NULL;
            entry = observation;
        }
    }
    if (entry == NULL || resource == NULL) {
        return false;
    }
    int32_t block2 = ea_coap_number(request, EA_BLOCK2);
    *entry = (ea_observation){
        .resource = resource,
        .registration = partial_iv,
        .block_exponent = block2 >= 0 ? EA_BLOCK_EXPONENT(block2) : EA_SERVER_BLOCK_EXPONENT,
    };
    return ea_store(entry->token, sizeof entry->token, &entry->token_length, request->header.token);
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

/* Sends a notification. One that is not a success ends the observation, and is sent only once. */
static void send_notification(edgeauth_server *server, edgeauth_context *context, ea_observation *observation,
                              const edgeauth_reply *reply)
{
    ea_answer answer = {
        .reply = *reply,
        .block2 = observation->block_exponent,
        .is_notification = EDGEAUTH_IS_SUCCESS(reply->code),
    };
    ea_header header = {
        .type = answer.is_notification ? EA_CON : EA_NON,
        .id = answer.is_notification ? observation->id : server->next_id++,
        .token = token_of(observation),
    };
    uint8_t buffer[EDGEAUTH_MAX_RESPONSE];
    ea_writer out = ea_writer_on(EA_BUFFER(buffer));
    if (ea_reply_protect(context, &header, observation->registration, true, &answer, &out) == EDGEAUTH_SUCCESS) {
        edgeauth_bytes to = {context->address, context->address_length};
        server->config.send(server->config.user, to, ea_written(&out));
    }
    if (!answer.is_notification) {
        observation->resource = NULL;
    }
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
    edgeauth_call call = {
        .method = EDGEAUTH_GET,
        .path = observation->resource->path,
        .content_format = EDGEAUTH_NO_FORMAT,
    };
    edgeauth_reply reply = {0};
    (void)ea_reply_run(server, context, observation->resource, &call, &reply);
    send_notification(server, context, observation, &reply);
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
            send_notification(server, context, &context->observations[i], &(edgeauth_reply){.code = code});
        }
    }
}
