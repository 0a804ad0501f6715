#include "coap.h"

#define VERSION 1
#define MAX_TOKEN_SIZE 8

/* An option's delta and length are each a nibble up to 12. A nibble of 13 or 14 says that the rest follows in one or
 * two bytes. */
#define IN_ONE_BYTE 13U
#define IN_TWO_BYTES 14U
#define TWO_BYTE_BASE 269U

static bool read_extended(edgeauth_bytes *in, uint32_t nibble, uint32_t *value)
{
    *value = nibble;
    if (nibble < IN_ONE_BYTE) {
        return true;
    }
    edgeauth_bytes extension;
    if (nibble > IN_TWO_BYTES || !ea_take(in, nibble == IN_ONE_BYTE ? 1 : 2, &extension)) {
        return false;
    }
    *value = (uint32_t)ea_number(extension) + (nibble == IN_ONE_BYTE ? IN_ONE_BYTE : TWO_BYTE_BASE);
    return true;
}

bool ea_coap_next_option(ea_option *option)
{
    edgeauth_bytes first;
    uint32_t delta;
    uint32_t length;
    if (!ea_take(&option->rest, 1, &first) || !read_extended(&option->rest, first.data[0] >> 4, &delta) ||
        !read_extended(&option->rest, first.data[0] & 0xf, &length)) {
        return false;
    }
    option->number += delta;
    return option->number <= UINT16_MAX && ea_take(&option->rest, length, &option->value);
}

/* A critical option also counts as unknown if it is too long, or is repeated though it must not be (sections 5.4.3
 * and 5.4.5). */
static bool is_unknown_critical(const ea_option *option, bool is_repeated)
{
    switch (option->number) {
    case EA_URI_PATH:
    case EA_URI_QUERY:
        return false;
    case EA_URI_HOST:
    case EA_OSCORE:
        return is_repeated;
    case EA_URI_PORT:
    case EA_ACCEPT:
    case EA_BLOCK2:
    case EA_BLOCK1:
        return is_repeated || option->value.length > 3;
    default:
        return (option->number & 1) != 0;
    }
}

edgeauth_status ea_coap_parse_body(edgeauth_buffer body, ea_message *message)
{
    ea_option option = {.rest = {body.data, body.size}};
    message->has_unknown_critical_option = false;
    while (option.rest.length > 0 && option.rest.data[0] != EA_PAYLOAD_MARKER) {
        uint32_t previous = option.number;
        if (!ea_coap_next_option(&option)) {
            return EDGEAUTH_ERR_MALFORMED;
        }
        if (is_unknown_critical(&option, option.number == previous)) {
            message->has_unknown_critical_option = true;
        }
    }
    bool has_marker = option.rest.length > 0;
    size_t payload_size = has_marker ? option.rest.length - 1 : 0;
    if (has_marker && payload_size == 0) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    message->options = EA_BYTES(body.data, body.size - option.rest.length);
    message->payload = (edgeauth_buffer){body.data + body.size - payload_size, payload_size};
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_coap_parse(edgeauth_buffer datagram, ea_message *message)
{
    const uint8_t *bytes = datagram.data;
    ea_header *header = &message->header;
    *header = (ea_header){.type = EA_NON};
    if (datagram.size < EA_HEADER_SIZE || bytes[0] >> 6 != VERSION) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    header->type = bytes[0] >> 4 & 3;
    header->code = bytes[1];
    header->id = (uint16_t)(bytes[2] << 8 | bytes[3]);
    size_t token_size = bytes[0] & 0xf;
    size_t body_start = EA_HEADER_SIZE + token_size;
    bool is_overlong_empty = header->code == EA_EMPTY && datagram.size != EA_HEADER_SIZE;
    if (token_size > MAX_TOKEN_SIZE || body_start > datagram.size || is_overlong_empty) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    header->token = EA_BYTES(bytes + EA_HEADER_SIZE, token_size);
    return ea_coap_parse_body((edgeauth_buffer){datagram.data + body_start, datagram.size - body_start}, message);
}

edgeauth_bytes ea_coap_payload(const ea_message *message)
{
    return EA_BYTES(message->payload.data, message->payload.size);
}

edgeauth_bytes ea_coap_option(const ea_message *message, uint16_t number)
{
    ea_option option = {.rest = message->options};
    while (ea_coap_next_option(&option)) {
        if (option.number == number) {
            return option.value;
        }
    }
    return EA_ABSENT;
}

int32_t ea_coap_number(const ea_message *message, uint16_t number)
{
    edgeauth_bytes value = ea_coap_option(message, number);
    if (value.data == NULL || value.length > 4) {
        return -1;
    }
    uint32_t result = (uint32_t)ea_number(value);
    return result > INT32_MAX ? INT32_MAX : (int32_t)result;
}

void ea_coap_put_header(ea_writer *out, const ea_header *header)
{
    ea_put_byte(out, (uint8_t)(VERSION << 6 | header->type << 4 | (int)header->token.length));
    ea_put_byte(out, header->code);
    ea_put_number(out, header->id, 2);
    ea_put(out, header->token);
}

static size_t nibble_of(size_t value)
{
    if (value >= TWO_BYTE_BASE) {
        return IN_TWO_BYTES;
    }
    return value >= IN_ONE_BYTE ? IN_ONE_BYTE : value;
}

static void put_extension(ea_writer *out, size_t value)
{
    if (value >= TWO_BYTE_BASE) {
        ea_put_number(out, value - TWO_BYTE_BASE, 2);
    } else if (value >= IN_ONE_BYTE) {
        ea_put_byte(out, (uint8_t)(value - IN_ONE_BYTE));
    }
}

void ea_coap_begin_option(ea_writer *out, uint16_t number, size_t length)
{
    size_t delta = (size_t)number - out->last_option;
    out->last_option = number;
    ea_put_byte(out, (uint8_t)(nibble_of(delta) << 4 | nibble_of(length)));
    put_extension(out, delta);
    put_extension(out, length);
}

void ea_coap_put_option(ea_writer *out, uint16_t number, edgeauth_bytes value)
{
    ea_coap_begin_option(out, number, value.length);
    ea_put(out, value);
}

void ea_coap_put_number(ea_writer *out, uint16_t number, uint32_t value)
{
    size_t size = ea_number_size(value);
    ea_coap_begin_option(out, number, size);
    ea_put_number(out, value, size);
}

void ea_coap_put_block(ea_writer *out, uint16_t number, uint32_t offset, bool has_more, uint8_t exponent)
{
    uint32_t index = offset / EA_BLOCK_SIZE(exponent);
    ea_coap_put_number(out, number, index << 4 | (has_more ? EA_BLOCK_MORE : 0) | exponent);
}

void ea_coap_put_payload(ea_writer *out, edgeauth_bytes payload)
{
    if (payload.length > 0) {
        ea_put_byte(out, EA_PAYLOAD_MARKER);
        ea_put(out, payload);
    }
}
