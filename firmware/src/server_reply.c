#include "crypto.h"
#include "server.h"

#define ETAG_SIZE 4

const edgeauth_resource *ea_reply_find(const edgeauth_server *server, const char *path)
{
    edgeauth_bytes without_query = {(const uint8_t *)path, strcspn(path, "?")};
    for (size_t i = 0; i < server->config.resource_count; i++) {
        if (ea_equal(without_query, ea_text(server->config.resources[i].path))) {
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

/* Hints that do not fit lose the token URL, and then the audience. A client can do without those. */
void ea_reply_hints(edgeauth_server *server, edgeauth_buffer buffer, edgeauth_reply *reply)
{
    const edgeauth_credentials *credentials = server->config.credentials;
    edgeauth_hints hints = {.audience = credentials->audience};
    if (credentials->token_url.length > 0) {
        hints.token_url = credentials->token_url;
    }
    uint8_t cnonce[EDGEAUTH_CNONCE_SIZE];
    if (credentials->is_clockless &&
        edgeauth_verifier_cnonce(&server->verifier, server->now, cnonce) == EDGEAUTH_SUCCESS) {
        hints.cnonce = EA_ARRAY(cnonce);
    }
    *reply =
        (edgeauth_reply){.code = EA_UNAUTHORIZED, .content_format = EA_FORMAT_ACE_CBOR, .payload.data = buffer.data};
    edgeauth_bytes *optional[] = {&hints.token_url, &hints.audience};
    size_t dropped = 0;
    while (edgeauth_hints_encode(&hints, buffer, &reply->payload.length) != EDGEAUTH_SUCCESS &&
           dropped < EA_COUNT(optional)) {
        *optional[dropped++] = EA_ABSENT;
    }
}

void ea_reply_send_plain(const edgeauth_server *server, edgeauth_bytes to, const ea_header *header,
                         const edgeauth_reply *reply)
{
    uint8_t buffer[EDGEAUTH_MAX_RESPONSE];
    ea_writer out = ea_writer_on(EA_BUFFER(buffer));
    ea_header with_code = *header;
    with_code.code = reply->code;
    ea_coap_put_header(&out, &with_code);
    if (reply->payload.length > 0) {
        ea_coap_put_number(&out, EA_CONTENT_FORMAT, reply->content_format);
    }
    if (reply->code >= EA_BAD_REQUEST) { /* So that no proxy caches it. */
        ea_coap_put_number(&out, EA_MAX_AGE, 0);
    }
    ea_coap_put_payload(&out, reply->payload);
    server->config.send(server->config.user, to, ea_written(&out));
}

/* Writes the code, the options and one block of the payload. The ETag shows a client when the body has changed
 * between two blocks. */
static edgeauth_status put_answer(const ea_answer *answer, ea_writer *out)
{
    const edgeauth_reply *reply = &answer->reply;
    bool has_block2 = answer->block2 >= 0 && EDGEAUTH_IS_SUCCESS(reply->code);
    uint32_t offset = has_block2 ? EA_BLOCK_OFFSET(answer->block2) : 0;
    uint8_t exponent = EA_SERVER_BLOCK_EXPONENT;
    if (has_block2 && EA_BLOCK_EXPONENT(answer->block2) < exponent) {
        exponent = EA_BLOCK_EXPONENT(answer->block2);
    }
    bool is_split = offset > 0 || reply->payload.length > EA_BLOCK_SIZE(exponent);
    edgeauth_bytes block = reply->payload;
    if (offset > 0) { /* A body that has shrunk gives an empty block, whose new ETag makes the client start again. */
        size_t skipped = offset < block.length ? offset : block.length;
        block = skipped > 0 ? EA_BYTES(block.data + skipped, block.length - skipped) : EA_ABSENT;
    }
    bool has_more = block.length > EA_BLOCK_SIZE(exponent);
    block.length = has_more ? EA_BLOCK_SIZE(exponent) : block.length;

    ea_put_byte(out, reply->code);
    if (is_split) {
        uint8_t etag[ETAG_SIZE];
        if (ea_hash(reply->payload, EA_BUFFER(etag)) != EDGEAUTH_SUCCESS) {
            return EDGEAUTH_ERR_CRYPTO;
        }
        ea_coap_put_option(out, EA_ETAG, EA_ARRAY(etag));
    }
    if (answer->is_notification) {
        ea_coap_put_number(out, EA_OBSERVE, 0);
    }
    if (reply->payload.length > 0) {
        ea_coap_put_number(out, EA_CONTENT_FORMAT, reply->content_format);
    }
    if (reply->max_age > 0) {
        ea_coap_put_number(out, EA_MAX_AGE, reply->max_age);
    }
    if (is_split) {
        ea_coap_put_block(out, EA_BLOCK2, offset, has_more, exponent);
    }
    ea_coap_put_payload(out, block);
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_reply_protect(edgeauth_context *context, const ea_header *header, uint64_t request_partial_iv,
                                 bool has_partial_iv, const ea_answer *answer, ea_writer *out)
{
    ea_header outer = *header;
    outer.code = answer->is_notification ? EA_CONTENT : EA_CHANGED;
    ea_coap_put_header(out, &outer);
    if (answer->is_notification) { /* It grows with each notification, which is all that a proxy needs. */
        ea_coap_put_number(out, EA_OBSERVE, context->oscore.sequence & 0xffffffU);
    }
    ea_oscore_draft draft;
    ea_oscore_begin_response(&draft, &context->oscore, request_partial_iv, has_partial_iv, out);
    edgeauth_status status = put_answer(answer, out);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return ea_oscore_finish(&draft, out);
}
