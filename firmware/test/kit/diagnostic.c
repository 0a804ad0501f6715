/* CBOR from diagnostic notation. It trusts its input. */
#include "kit.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    UNSIGNED,
    NEGATIVE,
    BYTE_STRING,
    TEXT_STRING,
    ARRAY,
    MAP,
    TAG,
    SIMPLE
};

#define UNDEFINED 0xf7

static bytes head(unsigned type, uint64_t argument)
{
    if (argument < 24) {
        return big_endian(type << 5 | argument, 1);
    }
    unsigned exponent = (unsigned)((argument > UINT8_MAX) + (argument > UINT16_MAX) + (argument > UINT32_MAX));
    return JOIN(big_endian(type << 5 | (24 + exponent), 1), big_endian(argument, 1U << exponent));
}

static bool skip(const char **notation, const char *word)
{
    while (**notation == ' ' || **notation == ',' || **notation == ':') {
        ++*notation;
    }
    if (**notation != *word || strncmp(*notation, word, strlen(word)) != 0) {
        return false;
    }
    *notation += strlen(word);
    return true;
}

static bytes read_quoted(const char **notation)
{
    bytes content = {(const uint8_t *)*notation, strcspn(*notation, "'")};
    *notation += content.length + 1;
    return content;
}

static bytes encode_item(const char **notation);

static bytes encode_items(const char **notation, const char *end, size_t *count)
{
    bytes items = ABSENT;
    for (*count = 0; !skip(notation, end); ++*count) {
        bytes item = encode_item(notation);
        items = JOIN(items, item);
    }
    return items;
}

static bytes encode_item(const char **notation)
{
    static const char *const simple_values[] = {"false", "true", "null", "undefined"};
    for (size_t i = 0; i < COUNT(simple_values); i++) {
        if (skip(notation, simple_values[i])) {
            return head(SIMPLE, 20 + i);
        }
    }
    size_t count;
    bytes content;
    if (skip(notation, "h'")) {
        content = unhex((const char *)read_quoted(notation).data);
        return JOIN(head(BYTE_STRING, content.length), content);
    }
    if (skip(notation, "'")) {
        content = read_quoted(notation);
        return JOIN(head(TEXT_STRING, content.length), content);
    }
    if (skip(notation, "<<")) {
        content = encode_items(notation, ">>", &count);
        return JOIN(head(BYTE_STRING, content.length), content);
    }
    if (skip(notation, "[")) {
        content = encode_items(notation, "]", &count);
        return JOIN(head(ARRAY, count), content);
    }
    if (skip(notation, "{")) {
        content = encode_items(notation, "}", &count);
        return JOIN(head(MAP, count / 2), content);
    }
    bool is_negative = skip(notation, "-");
    char *end;
    uint64_t number = strtoull(*notation, &end, 10);
    CHECK(end != *notation);
    *notation = end;
    if (skip(notation, "(")) {
        content = encode_items(notation, ")", &count);
        return JOIN(head(TAG, number), content);
    }
    return is_negative ? head(NEGATIVE, number - 1) : head(UNSIGNED, number);
}

bytes cbor(const char *pattern, ...)
{
    char buffer[8192];
    va_list arguments;
    va_start(arguments, pattern);
    int length = vsnprintf(buffer, sizeof buffer, pattern, arguments);
    va_end(arguments);
    CHECK(length > 0 && (size_t)length < sizeof buffer);
    const char *notation = buffer;
    return encode_item(&notation);
}

static uint64_t read_argument(const uint8_t **position)
{
    unsigned info = **position & 0x1fU;
    bytes following = {*position + 1, info < 24 ? 0 : 1U << (info - 24)};
    *position = following.data + following.length;
    return info < 24 ? info : number_of(following);
}

static bytes read_item(const uint8_t **position)
{
    const uint8_t *first = *position;
    unsigned type = *first >> 5;
    uint64_t argument = read_argument(position);
    if (type == BYTE_STRING || type == TEXT_STRING) {
        *position += argument;
    }
    const uint64_t children[SIMPLE + 1] = {[ARRAY] = argument, [MAP] = 2 * argument, [TAG] = 1};
    for (uint64_t i = 0; i < children[type]; i++) {
        read_item(position);
    }
    return (bytes){first, (size_t)(*position - first)};
}

static bytes find_item(bytes map, bytes label)
{
    const uint8_t *position = map.data;
    for (uint64_t left = read_argument(&position); left > 0; left--) {
        bytes key = read_item(&position);
        bytes value = read_item(&position);
        if (equal(key, label)) {
            return value;
        }
    }
    return ABSENT;
}

bytes cbor_lookup(bytes map, int label)
{
    const uint8_t *position = find_item(map, cbor("%d", label)).data;
    if (position == NULL) {
        return ABSENT;
    }
    size_t length = read_argument(&position);
    return (bytes){position, length};
}

/* Appends the entries of map that are neither undefined nor in the map overriding, and returns how many. */
static size_t append_entries(bytes *entries, bytes map, bytes overriding)
{
    size_t count = 0;
    const uint8_t *position = map.data;
    for (uint64_t left = read_argument(&position); left > 0; left--) {
        bytes key = read_item(&position);
        bytes value = read_item(&position);
        if (value.data[0] != UNDEFINED && find_item(overriding, key).data == NULL) {
            *entries = JOIN(*entries, key, value);
            count++;
        }
    }
    return count;
}

bytes cbor_change(bytes map, const char *changes)
{
    bytes changed = cbor("{%s}", changes);
    bytes entries = ABSENT;
    size_t count = append_entries(&entries, map, changed);
    count += append_entries(&entries, changed, cbor("{}"));
    return JOIN(head(MAP, count), entries);
}
