/* Block-wise transfer (RFC 7959) for the client. state.sent counts the bytes of the request's body that the server
 * has taken, and state.received those of a response that is not complete yet. */
#include "client.h"
#include "uri.h"

void ea_blocks_restart(edgeauth_client *client, edgeauth_request *request)
{
    request->state.sent = 0;
    request->state.received = 0;
    request->state.block_exponent = client->block_exponent;

    /* A new tag keeps the server from joining blocks of two attempts (RFC 9175, section 3.5.1). */
    request->state.request_tag = client->next_request_tag++;
}

/* Reports whether more of the body comes after the block that goes into the next message. */
static bool has_more_to_send(const edgeauth_request *request)
{
    return request->payload.length - request->state.sent > EA_BLOCK_SIZE(request->state.block_exponent);
}

edgeauth_status ea_blocks_send(edgeauth_client *client, edgeauth_request *request)
{
    bool is_download = request->state.received > 0;
    ea_outgoing message;
    edgeauth_status status =
        ea_exchange_begin(client, request, ea_channel_of(request), request->observe && !is_download, &message);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }

    ea_writer *out = &message.out;
    ea_uri_put_options(out, request->path, EA_URI_PATH);
    if (request->payload.length > 0) {
        ea_coap_put_number(out, EA_CONTENT_FORMAT, request->content_format);
    }
    ea_uri_put_options(out, request->path, EA_URI_QUERY);

    bool has_more = has_more_to_send(request);
    uint8_t exponent = request->state.block_exponent;
    bool asks_for_small_blocks = exponent < EA_LARGEST_BLOCK_EXPONENT && !has_more;
    if (is_download || asks_for_small_blocks) {
        ea_coap_put_number(out, EA_BLOCK2, ea_block_value(request->state.received, false, exponent));
    }
    bool is_split = request->payload.length > EA_BLOCK_SIZE(client->block_exponent);
    if (is_split && !is_download) {
        ea_coap_put_number(out, EA_BLOCK1, ea_block_value(request->state.sent, has_more, exponent));
    }
    ea_exchange_put_echo(client, &message);
    if (is_split) {
        ea_coap_put_number(out, EA_REQUEST_TAG, request->state.request_tag);
    }
    edgeauth_bytes block = request->payload;
    (void)ea_take(&block, request->state.sent);
    if (has_more) {
        block.length = EA_BLOCK_SIZE(exponent);
    }
    ea_coap_put_payload(out, &block);
    return ea_exchange_send(client, &message);
}

/* The server may choose smaller blocks than the client. */
static void follow_block_size(edgeauth_request *request, int32_t block)
{
    if (EA_BLOCK_EXPONENT(block) < request->state.block_exponent) {
        request->state.block_exponent = EA_BLOCK_EXPONENT(block);
    }
}

static edgeauth_status receive_block2(edgeauth_request *request, const ea_message *message, int32_t block,
                                      edgeauth_response *response)
{
    response->offset = EA_BLOCK_OFFSET(block);
    response->has_more = ((uint32_t)block & EA_BLOCK_MORE) != 0;
    bool is_full = response->payload.length == EA_BLOCK_SIZE(EA_BLOCK_EXPONENT(block));
    if (response->offset != request->state.received || (response->has_more && !is_full) ||
        EA_BLOCK_EXPONENT(block) > EA_LARGEST_BLOCK_EXPONENT) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    edgeauth_bytes etag;
    (void)ea_coap_find(message, EA_ETAG, &etag);
    if (response->offset > 0 && !ea_equal(&etag, request->state.etag, request->state.etag_length)) {
        return EDGEAUTH_ERR_INTERRUPTED;
    }
    if (!ea_store(&etag, request->state.etag, sizeof request->state.etag, &request->state.etag_length)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    follow_block_size(request, block);
    request->state.sent = (uint32_t)request->payload.length;
    request->state.received = response->has_more ? response->offset + (uint32_t)response->payload.length : 0;
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_blocks_receive(edgeauth_request *request, const ea_message *message, edgeauth_response *response)
{
    if (has_more_to_send(request) && EDGEAUTH_IS_SUCCESS(message->header.code)) {
        int32_t block1 = ea_coap_number(message, EA_BLOCK1);
        if (block1 < 0) {
            return EDGEAUTH_ERR_MALFORMED;
        }
        request->state.sent += EA_BLOCK_SIZE(request->state.block_exponent);
        follow_block_size(request, block1);
        return EDGEAUTH_NEED_MORE;
    }
    int32_t block2 = ea_coap_number(message, EA_BLOCK2);
    if (block2 >= 0) {
        return receive_block2(request, message, block2, response);
    }
    request->state.received = 0;
    return EDGEAUTH_SUCCESS;
}
