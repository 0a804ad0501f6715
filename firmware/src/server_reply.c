#include "crypto.h"
#include "server.h"

#define ETAG_SIZE 4U

/* The bytes of creation hints beside the token URL and the audience. */
#define HINTS_OVERHEAD (10U + EDGEAUTH_CNONCE_SIZE)

const edgeauth_resource *ea_reply_find(const edgeauth_server *server, const char *path)
{
    edgeauth_bytes without_query = {(const uint8_t *)path, strcspn(path, "?")};
    for (size_t i = 0; i < server->config.resource_count; i++) {
        if (ea_equal_text(&without_query, server->config.resources[i].path)) {
            return &server->config.resources[i];
        }
    }
    return NULL;
}

/* The codes are those of RFC 9200, section 5.10.2. Only a client that may use a path learns that it does not exist. */
edgeauth_status ea_reply_run(edgeauth_server *server, const edgeauth_context *context,
                             const edgeauth_resource *resource, const edgeauth_call *call, edgeauth_reply *reply)
{
    const char *scope = NULL;
    if (resource != NULL) {
        bool reads = call->method == EDGEAUTH_GET || call->method == EDGEAUTH_FETCH;
        scope = reads ? resource->read_scope : resource->write_scope;
    }
    edgeauth_status status =
        edgeauth_verifier_admit(&server->verifier, server->now, &context->grant, call->method, call->path, scope);
    if (status != EDGEAUTH_SUCCESS) {
        reply->code = status == EDGEAUTH_ERR_METHOD ? EA_METHOD_NOT_ALLOWED : EA_FORBIDDEN;
        return status;
    }
    if (resource == NULL) {
        reply->code = EA_NOT_FOUND;
        return EDGEAUTH_SUCCESS;
    }
    reply->code = EA_METHOD_NOT_ALLOWED;
    resource->handle(server->config.user, call, reply);
    return EDGEAUTH_SUCCESS;
}

/* Hints that do not fit have only the cnonce, which is all that a client cannot do without. */
void ea_reply_hints(edgeauth_server *server, edgeauth_reply *reply)
{
    const edgeauth_credentials *credentials = server->config.credentials;
    edgeauth_hints hints = {0};
    if (credentials->token_url.length + credentials->audience.length <= sizeof server->payload - HINTS_OVERHEAD) {
        hints.token_url = credentials->token_url;
        hints.audience = credentials->audience;
    }
    uint8_t cnonce[EDGEAUTH_CNONCE_SIZE];
    if (credentials->is_clockless &&
        edgeauth_verifier_cnonce(&server->verifier, server->now, cnonce) == EDGEAUTH_SUCCESS) {
        hints.cnonce = EA_BYTES(cnonce, sizeof cnonce);
    }
    reply->code = EA_UNAUTHORIZED;
    reply->content_format = EA_FORMAT_ACE_CBOR;
    reply->payload.data = server->payload;
    (void)edgeauth_hints_encode(&hints, (edgeauth_buffer)EDGEAUTH_BUFFER(server->payload), &reply->payload.length);
}

void ea_reply_send(const edgeauth_server *server, const edgeauth_bytes *to, const uint8_t *datagram, size_t length)
{
    if (length > 0) {
        server->config.send(server->config.user, *to, EA_BYTES(datagram, length));
    }
}

/* Writes the options and one block of the payload. The ETag shows a client when the body has changed between two
 * blocks. A body that has shrunk too far gives an empty block, whose new ETag makes the client start again. */
static bool put_body(const ea_answer *answer, ea_writer *out)
{
    const edgeauth_reply *reply = &answer->reply;
    bool has_block2 = answer->block2 >= 0 && EDGEAUTH_IS_SUCCESS(reply->code);
    uint32_t offset = has_block2 ? EA_BLOCK_OFFSET(answer->block2) : 0;
    uint8_t exponent = EA_SERVER_BLOCK_EXPONENT;
    if (has_block2 && EA_BLOCK_EXPONENT(answer->block2) < exponent) {
        exponent = EA_BLOCK_EXPONENT(answer->block2);
    }
    edgeauth_bytes block = reply->payload;
    if (ea_take(&block, offset) == NULL) {
        block.length = 0;
    }
    bool has_more = block.length > EA_BLOCK_SIZE(exponent);
    bool is_split = offset > 0 || has_more;
    if (has_more) {
        block.length = EA_BLOCK_SIZE(exponent);
    }

    if (is_split) {
        uint8_t hash[EA_SHORT_HASH_SIZE];
        if (ea_short_hash(&reply->payload, 1, false, hash) != EDGEAUTH_SUCCESS) {
            return false;
        }
        ea_coap_put_option(out, EA_ETAG, hash, ETAG_SIZE);
    }
    if (answer->is_notification) {
        ea_coap_put_number(out, EA_OBSERVE, 0);
    }
    if (reply->payload.length > 0) {
        ea_coap_put_number(out, EA_CONTENT_FORMAT, reply->content_format);
    }
    bool is_plain_error = answer->protection.context == NULL && reply->code >= EA_BAD_REQUEST;
    if (reply->max_age > 0 || is_plain_error) { /* With a Max-Age of 0, no proxy caches the error. */
        ea_coap_put_number(out, EA_MAX_AGE, reply->max_age);
    }
    if (is_split) {
        ea_coap_put_number(out, EA_BLOCK2, ea_block_value(offset, has_more, exponent));
    }
    ea_coap_put_payload(out, &block);
    return true;
}

size_t ea_reply_encode(ea_answer *answer, bool has_partial_iv, uint8_t *datagram)
{
    ea_writer out;
    ea_writer_init(&out, datagram, EDGEAUTH_MAX_RESPONSE);
    const ea_oscore *context = answer->protection.context;
    uint8_t outer_code = answer->is_notification ? EA_CONTENT : EA_CHANGED;
    answer->header.code = context != NULL ? outer_code : answer->reply.code;
    ea_coap_put_header(&out, &answer->header);
    if (context == NULL) {
        return put_body(answer, &out) && ea_fits(&out) ? out.length : 0;
    }
    if (answer->is_notification) { /* It grows with each notification, which is all that a proxy needs. */
        ea_coap_put_number(&out, EA_OBSERVE, context->sequence & 0xffffffU);
    }
    ea_oscore_begin_response(&answer->protection, has_partial_iv, &out);
    ea_put_byte(&out, answer->reply.code);
    return put_body(answer, &out) && ea_oscore_finish(&answer->protection, &out) == EDGEAUTH_SUCCESS ? out.length : 0;
}
