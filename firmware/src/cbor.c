#include "cbor.h"

/* The low five bits of a head are the argument itself up to 23. From 24 to 27, they say that it follows in 1, 2, 4 or
 * 8 bytes. */
#define FOLLOWS_IN_1 24
#define FOLLOWS_IN_8 27

bool ea_cbor_read_head(edgeauth_bytes *in, ea_cbor_head *head)
{
    edgeauth_bytes part;
    if (!ea_take(in, 1, &part)) {
        return false;
    }
    uint8_t info = part.data[0] & 0x1f;
    head->type = part.data[0] >> 5;
    head->argument = info;
    if (info < FOLLOWS_IN_1) {
        return true;
    }
    if (info > FOLLOWS_IN_8 || !ea_take(in, (size_t)1 << (info - FOLLOWS_IN_1), &part)) {
        return false;
    }
    head->argument = ea_number(part);
    return true;
}

/* It counts the items that are still to come, so that nesting needs no stack. Each of those has at least one byte,
 * which keeps the count from overflowing. */
bool ea_cbor_read_item(edgeauth_bytes *in, edgeauth_bytes *item)
{
    edgeauth_bytes rest = *in;
    for (size_t to_come = 1; to_come > 0; to_come--) {
        ea_cbor_head head;
        if (to_come > rest.length || !ea_cbor_read_head(&rest, &head)) {
            return false;
        }
        bool has_length = head.type >= EA_CBOR_BYTES && head.type <= EA_CBOR_MAP;
        if (has_length && head.argument > rest.length) {
            return false;
        }
        size_t length = (size_t)head.argument;
        switch (head.type) {
        case EA_CBOR_BYTES:
        case EA_CBOR_TEXT:
            rest = EA_BYTES(rest.data + length, rest.length - length);
            break;
        case EA_CBOR_ARRAY:
            to_come += length;
            break;
        case EA_CBOR_MAP:
            to_come += 2 * length;
            break;
        case EA_CBOR_TAG:
            to_come++;
            break;
        default:
            break;
        }
    }
    return ea_take(in, in->length - rest.length, item);
}

bool ea_cbor_read_count(edgeauth_bytes *in, uint8_t type, size_t *count)
{
    ea_cbor_head head;
    if (!ea_cbor_read_head(in, &head) || head.type != type || head.argument > in->length) {
        return false;
    }
    *count = (size_t)head.argument;
    return true;
}

bool ea_cbor_read_string(edgeauth_bytes *in, uint8_t type, edgeauth_bytes *string)
{
    size_t length;
    return ea_cbor_read_count(in, type, &length) && ea_take(in, length, string);
}

/* Returns the index of key in labels, or count. */
static size_t find_label(edgeauth_bytes key, const int8_t *labels, size_t count)
{
    ea_cbor_head head;
    if (!ea_cbor_read_head(&key, &head) || head.type > EA_CBOR_NEGATIVE || head.argument > INT8_MAX) {
        return count;
    }
    int label = head.type == EA_CBOR_UNSIGNED ? (int)head.argument : -1 - (int)head.argument;
    size_t index = 0;
    while (index < count && labels[index] != label) {
        index++;
    }
    return index;
}

int ea_cbor_map(edgeauth_bytes item, const int8_t *labels, size_t count, edgeauth_bytes *values)
{
    for (size_t i = 0; i < count; i++) {
        values[i] = EA_ABSENT;
    }
    size_t entries;
    if (!ea_cbor_read_count(&item, EA_CBOR_MAP, &entries)) {
        return -1;
    }
    int others = 0;
    for (; entries > 0; entries--) {
        edgeauth_bytes key;
        edgeauth_bytes value;
        if (!ea_cbor_read_item(&item, &key) || !ea_cbor_read_item(&item, &value)) {
            return -1;
        }
        size_t index = find_label(key, labels, count);
        if (index == count) {
            others++;
            continue;
        }
        if (values[index].data != NULL) {
            return -1;
        }
        values[index] = value;
    }
    return item.length == 0 ? others : -1;
}

bool ea_cbor_string(edgeauth_bytes item, uint8_t type, edgeauth_bytes *string)
{
    return item.data == NULL || ea_cbor_read_string(&item, type, string);
}

bool ea_cbor_unsigned(edgeauth_bytes item, uint32_t *number)
{
    if (item.data == NULL) {
        return true;
    }
    ea_cbor_head head;
    if (!ea_cbor_read_head(&item, &head) || head.type != EA_CBOR_UNSIGNED) {
        return false;
    }
    *number = head.argument > UINT32_MAX ? UINT32_MAX : (uint32_t)head.argument;
    return true;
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

void ea_cbor_put_string(ea_writer *out, uint8_t type, edgeauth_bytes string)
{
    ea_cbor_put_head(out, type, (uint32_t)string.length);
    ea_put(out, string);
}
