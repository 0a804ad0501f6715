#include "coap.h"

#define VERSION 1
#define MAX_TOKEN_SIZE 8

/* An option's delta and length are each a nibble up to 12. A nibble of 13 or 14 says that the rest follows in one or
 * two bytes. */
#define IN_ONE_BYTE 13U
#define IN_TWO_BYTES 14U
#define TWO_BYTE_BASE 269U

/* Returns the value that a nibble stands for, or -1. */
static int32_t read_extended(edgeauth_bytes *in, uint32_t nibble)
{
    if (nibble < IN_ONE_BYTE) {
        return (int32_t)nibble;
    }
    size_t size = nibble == IN_ONE_BYTE ? 1 : 2;
    const uint8_t *extension = ea_take(in, size);
    if (nibble > IN_TWO_BYTES || extension == NULL) {
        return -1;
    }
    return (int32_t)(ea_number(extension, size) + (nibble == IN_ONE_BYTE ? IN_ONE_BYTE : TWO_BYTE_BASE));
}

bool ea_coap_next_option(ea_option *option)
{
    const uint8_t *first = ea_take(&option->rest, 1);
    if (first == NULL) {
        return false;
    }
    int32_t delta = read_extended(&option->rest, *first >> 4);
    int32_t length = read_extended(&option->rest, *first & 0xfU);
    if (delta < 0 || length < 0) {
        return false;
    }
    option->number += (uint32_t)delta;
    option->value.length = (size_t)length;
    option->value.data = ea_take(&option->rest, (size_t)length);
    return option->number <= UINT16_MAX && option->value.data != NULL;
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

edgeauth_status ea_coap_parse_body(uint8_t *body, size_t length, ea_message *message)
{
    ea_option option = {.rest = {body, length}};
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
    message->options = EA_BYTES(body, length - option.rest.length);
    bool has_marker = ea_take(&option.rest, 1) != NULL;
    message->payload = option.rest;
    message->writable_payload = body + length - option.rest.length;
    return has_marker && option.rest.length == 0 ? EDGEAUTH_ERR_MALFORMED : EDGEAUTH_SUCCESS;
}

edgeauth_status ea_coap_parse(uint8_t *datagram, size_t length, ea_message *message)
{
    ea_header *header = &message->header;
    header->type = EA_NON;
    if (length < EA_HEADER_SIZE || datagram[0] >> 6 != VERSION) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    header->type = datagram[0] >> 4 & 3;
    header->code = datagram[1];
    header->id = (uint16_t)(datagram[2] << 8 | datagram[3]);
    header->token = EA_BYTES(datagram + EA_HEADER_SIZE, datagram[0] & 0xfU);
    size_t body_start = EA_HEADER_SIZE + header->token.length;
    bool is_overlong_empty = header->code == EA_EMPTY && length != EA_HEADER_SIZE;
    if (header->token.length > MAX_TOKEN_SIZE || body_start > length || is_overlong_empty) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    return ea_coap_parse_body(datagram + body_start, length - body_start, message);
}

bool ea_coap_find(const ea_message *message, uint16_t number, edgeauth_bytes *value)
{
    ea_option option = {.rest = message->options};
    while (ea_coap_next_option(&option)) {
        if (option.number == number) {
            *value = option.value;
            return true;
        }
    }
    *value = EA_ABSENT;
    return false;
}

bool ea_coap_has(const ea_message *message, uint16_t number)
{
    edgeauth_bytes value;
    return ea_coap_find(message, number, &value);
}

int32_t ea_coap_number(const ea_message *message, uint16_t number)
{
    edgeauth_bytes value;
    if (!ea_coap_find(message, number, &value)) {
        return -1;
    }
    uint32_t result = ea_number(value.data, value.length);
    return result > INT32_MAX ? INT32_MAX : (int32_t)result;
}

void ea_coap_write_empty(uint8_t datagram[EA_HEADER_SIZE], uint8_t type, uint16_t id)
{
    datagram[0] = (uint8_t)(VERSION << 6 | type << 4);
    datagram[1] = EA_EMPTY;
    datagram[2] = (uint8_t)(id >> 8);
    datagram[3] = (uint8_t)id;
}

void ea_coap_put_header(ea_writer *out, const ea_header *header)
{
    ea_put_byte(out, (uint8_t)(VERSION << 6 | header->type << 4 | (int)header->token.length));
    ea_put_byte(out, header->code);
    ea_put_number(out, header->id, 2);
    ea_put(out, header->token.data, header->token.length);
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
        ea_put_number(out, (uint32_t)value - TWO_BYTE_BASE, 2);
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

void ea_coap_put_option(ea_writer *out, uint16_t number, const void *value, size_t length)
{
    ea_coap_begin_option(out, number, length);
    ea_put(out, value, length);
}

void ea_coap_put_number(ea_writer *out, uint16_t number, uint32_t value)
{
    size_t size = ea_number_size(value);
    ea_coap_begin_option(out, number, size);
    ea_put_number(out, value, size);
}

void ea_coap_put_payload(ea_writer *out, const edgeauth_bytes *payload)
{
    if (payload->length > 0) {
        ea_put_byte(out, EA_PAYLOAD_MARKER);
        ea_put(out, payload->data, payload->length);
    }
}
