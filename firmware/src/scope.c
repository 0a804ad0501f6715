#include "scope.h"

#include "cbor.h"

/* In the order of their bits in AIF. */
static const char method_names[][7] = {"GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"};

#define ALL_METHODS ((1U << EA_COUNT(method_names)) - 1)

/* Adds to methods those that the AIF allows on path. */
static bool read_aif(edgeauth_bytes *aif, const char *path, uint32_t *methods)
{
    uint32_t entries;
    if (ea_cbor_read_head(aif, &entries) != EA_CBOR_ARRAY || entries == 0) {
        return false;
    }
    for (; entries > 0; entries--) {
        uint32_t count;
        edgeauth_bytes entry_path;
        uint32_t bits;
        if (ea_cbor_read_head(aif, &count) != EA_CBOR_ARRAY || count != 2 ||
            !ea_cbor_read_string(aif, EA_CBOR_TEXT, &entry_path) || ea_cbor_read_head(aif, &bits) != EA_CBOR_UNSIGNED) {
            return false;
        }
        if (ea_equal_text(&entry_path, path)) {
            *methods |= bits & ALL_METHODS;
        }
    }
    return aif->length == 0;
}

/* Sets before to the text up to the first separator, and moves text past that separator. */
static void split(edgeauth_bytes *text, char separator, edgeauth_bytes *before)
{
    *before = EA_BYTES(text->data, 0);
    const uint8_t *next = ea_take(text, 1);
    while (next != NULL && *next != (uint8_t)separator) {
        before->length++;
        next = ea_take(text, 1);
    }
}

/* Reads the next word of a scope, and returns the methods that it allows on path. */
static uint32_t read_word(edgeauth_bytes *scope, const char *path, const char *needed)
{
    edgeauth_bytes word;
    split(scope, ' ', &word);
    if (needed != NULL && word.length > 0 && ea_equal_text(&word, needed)) {
        return ALL_METHODS;
    }
    edgeauth_bytes name;
    split(&word, ':', &name);
    for (size_t bit = 0; bit < EA_COUNT(method_names); bit++) {
        if (ea_equal_text(&name, method_names[bit]) && ea_equal_text(&word, path)) {
            return 1U << bit;
        }
    }
    return 0;
}

edgeauth_status ea_scope_check(const edgeauth_grant *grant, uint8_t method, const char *path, const char *needed)
{
    edgeauth_bytes scope = {grant->state.scope, grant->state.scope_length};
    uint32_t methods = 0;
    if (grant->state.is_aif && !read_aif(&scope, path, &methods)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    while (!grant->state.is_aif && scope.length > 0) {
        methods |= read_word(&scope, path, needed);
    }
    if (methods == 0) {
        return EDGEAUTH_ERR_FORBIDDEN;
    }
    bool is_known = method >= EDGEAUTH_GET && method <= EDGEAUTH_IPATCH;
    return is_known && (methods >> (method - EDGEAUTH_GET) & 1) != 0 ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_METHOD;
}
