#include "scope.h"

#include "cbor.h"

/* In the order of their bits in AIF. */
static const char method_names[][7] = {"GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"};

#define ALL_METHODS ((1U << EA_COUNT(method_names)) - 1)

/* Adds to methods those that the AIF allows on path. */
static bool read_aif(edgeauth_bytes aif, edgeauth_bytes path, uint32_t *methods)
{
    size_t entries;
    if (!ea_cbor_read_count(&aif, EA_CBOR_ARRAY, &entries) || entries == 0) {
        return false;
    }
    for (; entries > 0; entries--) {
        size_t count;
        edgeauth_bytes entry_path;
        ea_cbor_head bits;
        if (!ea_cbor_read_count(&aif, EA_CBOR_ARRAY, &count) || count != 2 ||
            !ea_cbor_read_string(&aif, EA_CBOR_TEXT, &entry_path) || !ea_cbor_read_head(&aif, &bits) ||
            bits.type != EA_CBOR_UNSIGNED) {
            return false;
        }
        if (ea_equal(entry_path, path)) {
            *methods |= (uint32_t)bits.argument & ALL_METHODS;
        }
    }
    return aif.length == 0;
}

/* Returns the text before the first separator, and moves text past that separator. */
static edgeauth_bytes split(edgeauth_bytes *text, char separator)
{
    size_t length = 0;
    while (length < text->length && text->data[length] != (uint8_t)separator) {
        length++;
    }
    edgeauth_bytes before = {text->data, length};
    size_t used = length < text->length ? length + 1 : length;
    *text = EA_BYTES(text->data + used, text->length - used);
    return before;
}

/* Returns the methods that one word of a scope allows on path. */
static uint32_t methods_of_word(edgeauth_bytes word, edgeauth_bytes path, edgeauth_bytes needed)
{
    if (needed.length > 0 && ea_equal(word, needed)) {
        return ALL_METHODS;
    }
    edgeauth_bytes name = split(&word, ':');
    for (size_t bit = 0; bit < EA_COUNT(method_names); bit++) {
        if (ea_equal(name, ea_text(method_names[bit])) && ea_equal(word, path)) {
            return 1U << bit;
        }
    }
    return 0;
}

edgeauth_status ea_scope_check(edgeauth_bytes scope, bool is_aif, uint8_t method, edgeauth_bytes path,
                               edgeauth_bytes needed)
{
    uint32_t methods = 0;
    if (is_aif && !read_aif(scope, path, &methods)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    while (!is_aif && scope.length > 0) {
        methods |= methods_of_word(split(&scope, ' '), path, needed);
    }
    if (methods == 0) {
        return EDGEAUTH_ERR_FORBIDDEN;
    }
    bool is_known = method >= EDGEAUTH_GET && method <= EDGEAUTH_IPATCH;
    return is_known && (methods >> (method - EDGEAUTH_GET) & 1) != 0 ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_METHOD;
}
