/* CoAP messages. A malformed one fails the test, because only the library and the kit make them. */
#include "kit.h"

#define PAYLOAD_MARKER 0xff

message request_for(uint8_t method, const char *path)
{
    message request = {.type = CON, .code = method, .id = (uint16_t)random_below(65536)};
    request.token = random_bytes(8);
    return with_option(request, URI_PATH, text(path));
}

message reply_with(uint8_t code, bytes payload)
{
    return (message){.code = code, .payload = payload};
}

message in_answer_to(message request, message reply)
{
    reply.type = ACK;
    reply.id = request.id;
    reply.token = request.token;
    return reply;
}

static const option *insert(const option *list, unsigned number, bytes value)
{
    option *first = allocate(sizeof *first);
    if (list == NULL || list->number > number) {
        *first = (option){number, value, list};
    } else {
        *first = (option){list->number, list->value, insert(list->next, number, value)};
    }
    return first;
}

message with_option(message original, unsigned number, bytes value)
{
    original.options = insert(original.options, number, value);
    return original;
}

message with_number(message original, unsigned number, uint64_t value)
{
    return with_option(original, number, shortest(value));
}

message with_payload(message original, bytes payload)
{
    original.payload = payload;
    return original;
}

bytes option_of(message whole, unsigned number)
{
    for (const option *each = whole.options; each != NULL; each = each->next) {
        if (each->number == number) {
            return each->value;
        }
    }
    return ABSENT;
}

int64_t number_option(message whole, unsigned number)
{
    bytes value = option_of(whole, number);
    return value.data == NULL ? -1 : (int64_t)number_of(value);
}

static size_t nibble(size_t value)
{
    return value < 13 ? value : 13U + (value >= 269);
}

static bytes extension(size_t value)
{
    if (value < 13) {
        return ABSENT;
    }
    return value < 269 ? big_endian(value - 13, 1) : big_endian(value - 269, 2);
}

static bytes encode_body(message whole)
{
    bytes body = ABSENT;
    unsigned previous = 0;
    for (const option *each = whole.options; each != NULL; each = each->next) {
        size_t delta = each->number - previous;
        size_t length = each->value.length;
        bytes first = big_endian(nibble(delta) << 4 | nibble(length), 1);
        body = JOIN(body, first, extension(delta), extension(length), each->value);
        previous = each->number;
    }
    return whole.payload.length == 0 ? body : JOIN(body, big_endian(PAYLOAD_MARKER, 1), whole.payload);
}

bytes encode(message whole)
{
    uint64_t first = 0x40U | (unsigned)whole.type << 4 | whole.token.length;
    return JOIN(big_endian(first << 8 | whole.code, 2), big_endian(whole.id, 2), whole.token, encode_body(whole));
}

bytes plaintext_of(message inner)
{
    return JOIN(big_endian(inner.code, 1), encode_body(inner));
}

static bytes take(bytes *rest, size_t length)
{
    CHECK(length <= rest->length);
    bytes part = {rest->data, length};
    *rest = (bytes){rest->data + length, rest->length - length};
    return part;
}

static size_t take_extended(bytes *rest, size_t value)
{
    CHECK(value < 15);
    if (value < 13) {
        return value;
    }
    return value == 13 ? 13 + number_of(take(rest, 1)) : 269 + number_of(take(rest, 2));
}

static message with_body(message whole, bytes rest)
{
    whole.options = NULL;
    whole.payload = ABSENT;
    unsigned number = 0;
    while (rest.length > 0) {
        uint64_t first = number_of(take(&rest, 1));
        if (first == PAYLOAD_MARKER) {
            CHECK(rest.length > 0);
            return with_payload(whole, rest);
        }
        number += (unsigned)take_extended(&rest, first >> 4);
        size_t length = take_extended(&rest, first & 0xf);
        whole = with_option(whole, number, take(&rest, length));
    }
    return whole;
}

message decode(bytes datagram)
{
    const uint8_t *header = take(&datagram, 4).data;
    CHECK(header[0] >> 6 == 1 && (header[0] & 0xf) <= 8);
    message whole = {.type = header[0] >> 4 & 3, .code = header[1], .id = (uint16_t)(header[2] << 8 | header[3])};
    whole.token = take(&datagram, header[0] & 0xf);
    return with_body(whole, datagram);
}

message with_plaintext(message outer, bytes plaintext)
{
    outer.code = take(&plaintext, 1).data[0];
    return with_body(outer, plaintext);
}
