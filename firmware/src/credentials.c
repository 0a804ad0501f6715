/* The credentials file that --out-format cbor writes: a map with text keys. */
#include "ace.h"
#include "cbor.h"
#include "crypto.h"

typedef struct {
    edgeauth_credentials credentials;
    edgeauth_bytes identity;
    edgeauth_bytes key;
    edgeauth_bytes clockless;
} file_members;

static const struct {
    const char *name;
    ea_field field;
} members[] = {
    {"handle", {0, EA_CBOR_BYTES, offsetof(file_members, credentials.handle)}},
    {"psk", {0, EA_CBOR_BYTES, offsetof(file_members, credentials.psk)}},
    {"audience", {0, EA_CBOR_TEXT, offsetof(file_members, credentials.audience)}},
    {"issuer", {0, EA_CBOR_TEXT, offsetof(file_members, credentials.issuer)}},
    {"token_url", {0, EA_CBOR_TEXT, offsetof(file_members, credentials.token_url)}},
    {"cipher", {0, EA_CBOR_UNSIGNED, offsetof(file_members, credentials.cipher)}},
    {"psk_identity", {0, EA_CBOR_TEXT, offsetof(file_members, identity)}},
    {"key", {0, EA_CBOR_ITEM, offsetof(file_members, key)}},
    {"clockless", {0, EA_CBOR_ITEM, offsetof(file_members, clockless)}},
};

static bool read_member(edgeauth_bytes *in, file_members *read)
{
    edgeauth_bytes name;
    edgeauth_bytes item;
    if (!ea_cbor_read_string(in, EA_CBOR_TEXT, &name) || !ea_cbor_read_item(in, &item)) {
        return false;
    }
    for (size_t i = 0; i < EA_COUNT(members); i++) {
        if (ea_equal_text(&name, members[i].name)) {
            return ea_cbor_read_field(&item, &members[i].field, read);
        }
    }
    return true;
}

/* A file without a handle names the device by its full ID, and one without a cipher has AES-CCM-16-64-128. */
edgeauth_status edgeauth_credentials_parse(edgeauth_bytes file, edgeauth_credentials *credentials)
{
    file_members read = {.credentials.cipher = EA_AES_CCM_16_64_128};
    uint32_t entries;
    if (ea_cbor_read_head(&file, &entries) != EA_CBOR_MAP) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    for (; entries > 0; entries--) {
        if (!read_member(&file, &read)) {
            return EDGEAUTH_ERR_MALFORMED;
        }
    }
    if (read.key.data != NULL) {
        edgeauth_confirmation key;
        if (ea_symmetric_key_parse(&read.key, &key) != EDGEAUTH_SUCCESS) {
            return EDGEAUTH_ERR_MALFORMED;
        }
        read.credentials.key = key.secret;
    }
    if (read.credentials.handle.data == NULL) {
        read.credentials.handle = read.identity;
    }
    read.credentials.is_clockless = read.clockless.data != NULL && read.clockless.data[0] == EA_CBOR_TRUE;
    *credentials = read.credentials;
    return EDGEAUTH_SUCCESS;
}
