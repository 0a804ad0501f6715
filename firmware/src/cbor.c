#include "cbor.h"

/* The low five bits of a head are the argument itself up to 23. From 24 to 27, they say that it follows in 1, 2, 4 or
 * 8 bytes. */
#define FOLLOWS_IN_1 24
#define FOLLOWS_IN_8 27

int ea_cbor_read_head(edgeauth_bytes *in, uint32_t *argument)
{
    const uint8_t *first = ea_take(in, 1);
    if (first == NULL) {
        return -1;
    }
    *argument = *first & 0x1fU;
    if (*argument >= FOLLOWS_IN_1) {
        size_t size = (size_t)1 << (*argument - FOLLOWS_IN_1);
        if (*argument > FOLLOWS_IN_8 || ea_take(in, size) == NULL) {
            return -1;
        }
        *argument = ea_number(first + 1, size);
    }
    return *first >> 5;
}

/* It counts the items that are still to come, so that nesting needs no stack. Each of those has at least one byte,
 * which keeps the count from overflowing. */
bool ea_cbor_read_item(edgeauth_bytes *in, edgeauth_bytes *item)
{
    *item = *in;
    for (size_t to_come = 1; to_come > 0; to_come--) {
        uint32_t length;
        int type = ea_cbor_read_head(in, &length);
        bool has_length = type >= EA_CBOR_BYTES && type <= EA_CBOR_MAP;
        if (type < 0 || to_come - 1 > in->length || (has_length && length > in->length)) {
            return false;
        }
        if (type == EA_CBOR_BYTES || type == EA_CBOR_TEXT) {
            (void)ea_take(in, length);
        } else if (type == EA_CBOR_ARRAY) {
            to_come += length;
        } else if (type == EA_CBOR_MAP) {
            to_come += 2 * (size_t)length;
        } else if (type == EA_CBOR_TAG) {
            to_come++;
        }
    }
    item->length -= in->length;
    return true;
}

bool ea_cbor_read_string(edgeauth_bytes *in, uint8_t type, edgeauth_bytes *string)
{
    uint32_t length;
    if (ea_cbor_read_head(in, &length) != type || length > in->length) {
        return false;
    }
    string->data = ea_take(in, length);
    string->length = length;
    return true;
}

bool ea_cbor_read_field(edgeauth_bytes *in, const ea_field *field, void *message)
{
    void *member = (uint8_t *)message + field->offset;
    if (field->type == EA_CBOR_UNSIGNED) {
        return ea_cbor_read_head(in, member) == EA_CBOR_UNSIGNED;
    }
    return field->type == EA_CBOR_ITEM ? ea_cbor_read_item(in, member) : ea_cbor_read_string(in, field->type, member);
}

/* Returns the index of the field that has key as its label, or else of the end of the list. */
static size_t find_field(edgeauth_bytes *key, const ea_field *fields)
{
    uint32_t argument = 0;
    int type = ea_cbor_read_head(key, &argument);
    int label = INT8_MAX + 1; /* No field has it. */
    if (argument <= INT8_MAX && (type == EA_CBOR_UNSIGNED || type == EA_CBOR_NEGATIVE)) {
        label = type == EA_CBOR_UNSIGNED ? (int)argument : -1 - (int)argument;
    }
    size_t index = 0;
    while (fields[index].type < EA_CBOR_END && fields[index].label != label) {
        index++;
    }
    return index;
}

bool ea_cbor_parse_map(const edgeauth_bytes *item, const ea_field *fields, void *message)
{
    edgeauth_bytes in = *item;
    uint32_t entries;
    if (ea_cbor_read_head(&in, &entries) != EA_CBOR_MAP) {
        return false;
    }
    uint32_t seen = 0;
    for (; entries > 0; entries--) {
        edgeauth_bytes key;
        edgeauth_bytes value;
        if (!ea_cbor_read_item(&in, &key) || !ea_cbor_read_item(&in, &value)) {
            return false;
        }
        size_t index = find_field(&key, fields);
        if (fields[index].type == EA_CBOR_END) {
            continue;
        }
        bool is_unknown = fields[index].type == EA_CBOR_END_STRICT;
        if (is_unknown || (seen >> index & 1) != 0 || !ea_cbor_read_field(&value, &fields[index], message)) {
            return false;
        }
        seen |= (uint32_t)1 << index;
    }
    return in.length == 0;
}

void ea_cbor_put_head(ea_writer *out, uint8_t type, uint32_t argument)
{
    if (argument < FOLLOWS_IN_1) {
        ea_put_byte(out, (uint8_t)(type << 5 | (int)argument));
        return;
    }
    int size_exponent = (argument > UINT8_MAX) + (argument > UINT16_MAX);
    ea_put_byte(out, (uint8_t)(type << 5 | (FOLLOWS_IN_1 + size_exponent)));
    ea_put_number(out, argument, (size_t)1 << size_exponent);
}

void ea_cbor_put_string(ea_writer *out, uint8_t type, const void *data, size_t length)
{
    ea_cbor_put_head(out, type, (uint32_t)length);
    ea_put(out, data, length);
}

void ea_cbor_put_bytes(ea_writer *out, const edgeauth_bytes *bytes)
{
    ea_cbor_put_string(out, EA_CBOR_BYTES, bytes->data, bytes->length);
}
