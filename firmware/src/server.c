/* The resource server's way in. Each request is answered at once, in its acknowledgement. */
#include "server.h"

#include "crypto.h"
#include "uri.h"

#define AUTHZ_INFO "/authz-info"

/* The values of the option Observe in a request. */
#define REGISTER 0

/* A request that is being answered. */
typedef struct {
    ea_message request;
    edgeauth_bytes from;
    ea_answer answer;
    char path[EDGEAUTH_MAX_PATH + 1];
} exchange;

edgeauth_status edgeauth_server_init(edgeauth_server *server, const edgeauth_server_config *config, uint32_t now)
{
    memset(server, 0, sizeof *server);
    if (config->credentials == NULL || config->contexts == NULL || config->context_count < 2 || config->send == NULL) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    server->config = *config;
    memset(config->contexts, 0, config->context_count * sizeof *config->contexts);
    edgeauth_status status = edgeauth_verifier_init(&server->verifier, config->credentials, now);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return ea_random(&server->next_id, sizeof server->next_id);
}

void edgeauth_server_free(edgeauth_server *server)
{
    ea_wipe(server->config.contexts, server->config.context_count * sizeof *server->config.contexts);
    ea_wipe(server, sizeof *server);
}

edgeauth_status edgeauth_server_set_date(edgeauth_server *server, uint32_t now, uint32_t date)
{
    return edgeauth_verifier_set_date(&server->verifier, now, date);
}

/* After this, every context in the table has a valid token. */
static void set_time(edgeauth_server *server, uint32_t now)
{
    server->now = now;
    ea_clock_advance(&server->verifier.clock, now);
    ea_contexts_remove_invalid(server);
}

/* Refuses a request whose options the server cannot honour. A request's body must fit one datagram, and only a GET can
 * run again for a later block of its response. */
static edgeauth_status check_options(exchange *e)
{
    const ea_message *request = &e->request;
    int32_t block1 = ea_coap_number(request, EA_BLOCK1);
    int32_t block2 = ea_coap_number(request, EA_BLOCK2);
    bool is_part_of_body = block1 >= (int32_t)EA_BLOCK_MORE;
    bool wants_later_block = block2 >= 0 && EA_BLOCK_OFFSET(block2) > 0;
    if (is_part_of_body) {
        e->answer.reply.code = EA_ENTITY_TOO_LARGE;
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    if (request->has_unknown_critical_option || (wants_later_block && request->header.code != EDGEAUTH_GET)) {
        e->answer.reply.code = EA_BAD_OPTION;
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (request->header.code == EDGEAUTH_GET) {
        e->answer.block2 = block2;
    }
    return EDGEAUTH_SUCCESS;
}

/* Answers a request for /authz-info. context is NULL if the request is not protected. */
static edgeauth_status serve_authz_info(edgeauth_server *server, edgeauth_context *context, exchange *e)
{
    if (e->request.header.code != EDGEAUTH_POST) {
        e->answer.reply.code = EA_METHOD_NOT_ALLOWED;
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (context == NULL) {
        return ea_upload_set_up(server, &e->request, &e->answer.reply);
    }
    return ea_upload_update(server, context, &e->request, &e->answer.reply);
}

static edgeauth_status serve_resource(edgeauth_server *server, edgeauth_context *context, exchange *e)
{
    const ea_message *request = &e->request;
    edgeauth_reply *reply = &e->answer.reply;
    const edgeauth_resource *resource = ea_reply_find(server, e->path);
    edgeauth_call call = {
        .method = request->header.code,
        .path = e->path,
        .payload = request->payload,
        .content_format = ea_coap_number(request, EA_CONTENT_FORMAT),
    };
    edgeauth_status status = ea_reply_run(server, context, resource, &call, reply);
    if (call.method != EDGEAUTH_GET) {
        if (reply->payload.length > EA_SERVER_BLOCK_SIZE) {
            *reply = (edgeauth_reply){.code = EA_INTERNAL_ERROR};
            return EDGEAUTH_ERR_TOO_LARGE;
        }
        return status;
    }

    int32_t accept = ea_coap_number(request, EA_ACCEPT);
    if (EDGEAUTH_IS_SUCCESS(reply->code) && accept >= 0 && accept != reply->content_format) {
        *reply = (edgeauth_reply){.code = EA_NOT_ACCEPTABLE};
    }
    /* A notification is made from the resource's own path, so a request with a query cannot observe. */
    int32_t observe = ea_coap_number(request, EA_OBSERVE);
    bool is_first_block = e->answer.block2 < 0 || EA_BLOCK_OFFSET(e->answer.block2) == 0;
    if (observe >= 0 && is_first_block) {
        bool can_observe = EDGEAUTH_IS_SUCCESS(reply->code) && resource->is_observable && strchr(e->path, '?') == NULL;
        const edgeauth_resource *observed = can_observe && observe == REGISTER ? resource : NULL;
        e->answer.is_notification = ea_observe_set(context, &e->answer, observed);
    }
    return status;
}

/* Fills in the answer to a request. context is NULL if the request is not protected. */
static edgeauth_status serve(edgeauth_server *server, edgeauth_context *context, exchange *e)
{
    edgeauth_status path_status = ea_uri_of(&e->request, e->path, sizeof e->path);
    bool is_authz_info = path_status == EDGEAUTH_SUCCESS && strcmp(e->path, AUTHZ_INFO) == 0;
    if (context == NULL && !is_authz_info) {
        ea_reply_hints(server, &e->answer.reply);
        return EDGEAUTH_ERR_NO_TOKEN;
    }
    if (path_status != EDGEAUTH_SUCCESS) {
        e->answer.reply.code = EA_BAD_REQUEST;
        return path_status;
    }
    edgeauth_status status = check_options(e);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return is_authz_info ? serve_authz_info(server, context, e) : serve_resource(server, context, e);
}

/* Finds the context of a protected request, and decrypts the request. If it cannot, it fills in the unprotected
 * answer (RFC 8613, section 8.2). A context ends after 2^32 messages, so a longer Partial IV is refused. */
static edgeauth_status decrypt(edgeauth_server *server, exchange *e, edgeauth_context **context)
{
    ea_protection *protection = &e->answer.protection;
    edgeauth_bytes kid;
    if (ea_oscore_parse_option(&e->request, &protection->request, &kid) != EDGEAUTH_SUCCESS || kid.data == NULL ||
        protection->request.length == 0 || protection->request.length > sizeof(uint32_t)) {
        e->answer.reply.code = EA_BAD_OPTION;
        return EDGEAUTH_ERR_MALFORMED;
    }
    *context = ea_contexts_find(server, &kid);
    if (*context == NULL) {
        ea_reply_hints(server, &e->answer.reply);
        return EDGEAUTH_ERR_NO_TOKEN;
    }
    protection->context = &(*context)->oscore;
    edgeauth_status status = ea_oscore_open(protection, &e->request);
    if (status != EDGEAUTH_SUCCESS) {
        protection->context = NULL;
        e->answer.reply.code = EA_BAD_REQUEST;
    }
    return status;
}

/* Answers a request that has been decrypted. A retransmission of the last one gets the same response again, and is
 * not executed. Any other replay gets nothing: after a 4.01, its client might repeat it with a new context. */
static edgeauth_status receive_authentic(edgeauth_server *server, edgeauth_context *context, exchange *e)
{
    uint32_t sequence = ea_number(e->answer.protection.request.bytes, e->answer.protection.request.length);
    if (!ea_contexts_accept(server, context, sequence)) {
        if (sequence == context->last_sequence && e->request.header.id == context->last_id) {
            ea_reply_send(server, &e->from, context->response, context->response_length);
        }
        return EDGEAUTH_ERR_REPLAY;
    }
    context->last_sequence = sequence;
    context->last_id = e->request.header.id;
    if (sequence == context->highest_sequence) { /* Notifications follow the client to a new address. */
        (void)ea_store(&e->from, context->address, sizeof context->address, &context->address_length);
    }

    edgeauth_status status = serve(server, context, e);
    context->response_length = (uint8_t)ea_reply_encode(&e->answer, e->answer.is_notification, context->response);
    ea_reply_send(server, &e->from, context->response, context->response_length);
    return context->response_length > 0 ? status : EDGEAUTH_ERR_CRYPTO;
}

static edgeauth_status receive_request(edgeauth_server *server, exchange *e)
{
    e->answer.header = e->request.header;
    if (e->request.header.type == EA_CON) {
        e->answer.header.type = EA_ACK;
    } else {
        e->answer.header.id = server->next_id++;
    }
    bool is_protected = ea_coap_has(&e->request, EA_OSCORE);
    edgeauth_context *context = NULL;
    edgeauth_status status = is_protected ? decrypt(server, e, &context) : serve(server, NULL, e);
    if (is_protected && status == EDGEAUTH_SUCCESS) {
        return receive_authentic(server, context, e);
    }
    ea_reply_send(server, &e->from, server->datagram, ea_reply_encode(&e->answer, false, server->datagram));
    return status;
}

static edgeauth_status receive_reply(const edgeauth_server *server, const exchange *e)
{
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        bool is_its_address = ea_equal(&e->from, context->address, context->address_length);
        if (is_its_address && ea_observe_receive_reply(context, &e->request.header)) {
            return EDGEAUTH_SUCCESS;
        }
    }
    return EDGEAUTH_ERR_UNEXPECTED;
}

edgeauth_status edgeauth_server_receive(edgeauth_server *server, uint32_t now, edgeauth_bytes from,
                                        edgeauth_buffer datagram)
{
    if (from.length > EDGEAUTH_MAX_ADDRESS) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    set_time(server, now);
    exchange e = {.from = from, .answer.block2 = -1};
    const ea_header *header = &e.request.header;
    edgeauth_status status = ea_coap_parse(datagram.data, datagram.size, &e.request);
    if (status == EDGEAUTH_SUCCESS && (header->type == EA_ACK || header->type == EA_RST)) {
        return receive_reply(server, &e);
    }
    bool is_request = header->code != EA_EMPTY && header->code < EDGEAUTH_CODE(1, 0);
    if (status == EDGEAUTH_SUCCESS && is_request) {
        return receive_request(server, &e);
    }
    if (header->type == EA_CON) { /* This is also the answer to a ping (RFC 7252, section 4.3). */
        ea_coap_write_empty(server->datagram, EA_RST, header->id);
        ea_reply_send(server, &e.from, server->datagram, EA_HEADER_SIZE);
    }
    return status == EDGEAUTH_SUCCESS ? EDGEAUTH_ERR_UNEXPECTED : status;
}

edgeauth_status edgeauth_server_revoke(edgeauth_server *server, uint32_t now, const edgeauth_response *response)
{
    if (response->code != EA_CONTENT) {
        return EDGEAUTH_ERR_ISSUER_REFUSED;
    }
    if (response->offset == 0) {
        memset(&server->list, 0, sizeof server->list);
    }
    edgeauth_bytes block = response->payload;
    edgeauth_status status;
    do {
        status = edgeauth_verifier_revoke_next(&server->verifier, now, &server->list, &block);
        set_time(server, now);
    } while (status == EDGEAUTH_SUCCESS);
    return status == EDGEAUTH_NEED_MORE ? EDGEAUTH_SUCCESS : status;
}

/* Returns the milliseconds until a context's token expires, or the longest wait. */
static uint32_t wait_for_expiry(const edgeauth_server *server, const edgeauth_context *context)
{
    const edgeauth_verifier *verifier = &server->verifier;
    uint32_t seconds = context->grant.state.expires - verifier->date_at_start - verifier->clock.seconds;
    if (!context->oscore.is_set || seconds > EA_LONGEST_WAIT_SECONDS) {
        seconds = EA_LONGEST_WAIT_SECONDS;
    }
    return verifier->clock.tick + seconds * 1000 - server->now;
}

edgeauth_status edgeauth_server_poll(edgeauth_server *server, uint32_t now, uint32_t *wait)
{
    set_time(server, now);
    *wait = UINT32_MAX;
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        ea_observe_poll(server, context, wait);
        uint32_t expiry = wait_for_expiry(server, context);
        *wait = expiry < *wait ? expiry : *wait;
    }
    return EDGEAUTH_SUCCESS;
}
