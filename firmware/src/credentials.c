/* The credentials file that --out-format cbor writes: a map with text keys. */
#include "ace.h"
#include "cbor.h"
#include "crypto.h"

enum {
    HANDLE,
    PSK_IDENTITY,
    PSK,
    AUDIENCE,
    ISSUER,
    TOKEN_URL,
    KEY,
    CIPHER,
    CLOCKLESS,
    MEMBER_COUNT
};

static const char *const names[MEMBER_COUNT] = {
    [HANDLE] = "handle",       [PSK_IDENTITY] = "psk_identity", [PSK] = "psk", [AUDIENCE] = "audience",
    [ISSUER] = "issuer",       [TOKEN_URL] = "token_url",       [KEY] = "key", [CIPHER] = "cipher",
    [CLOCKLESS] = "clockless",
};

/* Sets items[i] to the item under names[i]. Other members are ignored. */
static bool find_members(edgeauth_bytes file, edgeauth_bytes *items)
{
    size_t entries;
    if (!ea_cbor_read_count(&file, EA_CBOR_MAP, &entries)) {
        return false;
    }
    for (; entries > 0; entries--) {
        edgeauth_bytes name;
        edgeauth_bytes item;
        if (!ea_cbor_read_string(&file, EA_CBOR_TEXT, &name) || !ea_cbor_read_item(&file, &item)) {
            return false;
        }
        for (size_t i = 0; i < MEMBER_COUNT; i++) {
            if (ea_equal(name, ea_text(names[i]))) {
                items[i] = item;
            }
        }
    }
    return true;
}

/* A file without a handle names the device by its full ID, and one without a cipher has AES-CCM-16-64-128. */
edgeauth_status edgeauth_credentials_parse(edgeauth_bytes file, edgeauth_credentials *credentials)
{
    static const uint8_t cbor_true[] = {EA_CBOR_SIMPLE << 5 | EA_CBOR_TRUE};
    edgeauth_bytes items[MEMBER_COUNT] = {{0}};
    edgeauth_confirmation key = {0};
    uint32_t cipher = EA_AES_CCM_16_64_128;
    *credentials = (edgeauth_credentials){0};
    if (!find_members(file, items) || !ea_cbor_string(items[PSK_IDENTITY], EA_CBOR_TEXT, &credentials->handle) ||
        !ea_cbor_string(items[HANDLE], EA_CBOR_BYTES, &credentials->handle) ||
        !ea_cbor_string(items[PSK], EA_CBOR_BYTES, &credentials->psk) ||
        !ea_cbor_string(items[AUDIENCE], EA_CBOR_TEXT, &credentials->audience) ||
        !ea_cbor_string(items[ISSUER], EA_CBOR_TEXT, &credentials->issuer) ||
        !ea_cbor_string(items[TOKEN_URL], EA_CBOR_TEXT, &credentials->token_url) ||
        !ea_cbor_unsigned(items[CIPHER], &cipher) || cipher > UINT8_MAX) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (items[KEY].data != NULL && ea_symmetric_key_parse(items[KEY], &key) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    credentials->key = key.secret;
    credentials->cipher = (uint8_t)cipher;
    credentials->is_clockless = ea_equal(items[CLOCKLESS], EA_ARRAY(cbor_true));
    return EDGEAUTH_SUCCESS;
}
