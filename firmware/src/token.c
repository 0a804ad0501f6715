#include "token.h"

#include "ace.h"
#include "cbor.h"
#include "crypto.h"

#define TAG_CWT 61
#define TAG_ENCRYPT0 16

typedef struct {
    edgeauth_bytes protected_header;
    edgeauth_bytes unprotected_header;
    edgeauth_bytes ciphertext;
} encrypt0;

/* Issuers differ in which tags they leave out, so both are optional. */
static bool parse_encrypt0(const edgeauth_buffer *token, encrypt0 *message)
{
    edgeauth_bytes in = {token->data, token->size};
    uint32_t argument;
    int type = ea_cbor_read_head(&in, &argument);
    if (type == EA_CBOR_TAG && argument == TAG_CWT) {
        type = ea_cbor_read_head(&in, &argument);
    }
    if (type == EA_CBOR_TAG && argument == TAG_ENCRYPT0) {
        type = ea_cbor_read_head(&in, &argument);
    }
    return type == EA_CBOR_ARRAY && argument == 3 &&
           ea_cbor_read_string(&in, EA_CBOR_BYTES, &message->protected_header) &&
           ea_cbor_read_item(&in, &message->unprotected_header) &&
           ea_cbor_read_string(&in, EA_CBOR_BYTES, &message->ciphertext) && in.length == 0;
}

typedef struct {
    uint32_t algorithm;
    edgeauth_bytes iv;
    edgeauth_bytes unsupported; /* crit or Partial IV. */
} header;

/* Finds the IV, and checks that the headers ask for nothing but the key's own algorithm. */
static edgeauth_status read_headers(const encrypt0 *message, uint32_t cipher, const uint8_t **iv)
{
    static const ea_field fields[] = {
        {1, EA_CBOR_UNSIGNED, offsetof(header, algorithm)},
        {2, EA_CBOR_ITEM, offsetof(header, unsupported)},
        {5, EA_CBOR_BYTES, offsetof(header, iv)},
        {6, EA_CBOR_ITEM, offsetof(header, unsupported)},
        {.type = EA_CBOR_END},
    };
    header read = {0};
    if (!ea_cbor_parse_map(&message->unprotected_header, fields, &read) || read.algorithm != 0) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    const uint8_t *unprotected_iv = read.iv.data;
    if (!ea_cbor_parse_map(&message->protected_header, fields, &read)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (read.unsupported.data != NULL) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (read.algorithm != cipher) {
        return EDGEAUTH_ERR_DECRYPTION;
    }
    *iv = read.iv.data;
    bool has_two_ivs = unprotected_iv != NULL && unprotected_iv != read.iv.data;
    return read.iv.length == EA_NONCE_SIZE && !has_two_ivs ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

/* Hashes the token in the only encoding that an issuer with a revocation list may use (RFC 9770, sections 3 and 4).
 * All that goes into it is authenticated, so no other encoding of a revoked token gets another hash. */
static edgeauth_status hash_token(const encrypt0 *message, uint8_t hashes[2][EDGEAUTH_TOKEN_HASH_SIZE])
{
    uint8_t heads[15];
    ea_writer out;
    ea_writer_init(&out, heads, sizeof heads);
    ea_cbor_put_head(&out, EA_CBOR_TAG, TAG_CWT);
    size_t cwt_tag_size = out.length;
    ea_cbor_put_head(&out, EA_CBOR_TAG, TAG_ENCRYPT0);
    ea_cbor_put_head(&out, EA_CBOR_ARRAY, 3);
    ea_cbor_put_head(&out, EA_CBOR_BYTES, (uint32_t)message->protected_header.length);
    size_t start_size = out.length;
    ea_cbor_put_head(&out, EA_CBOR_MAP, 0);
    ea_cbor_put_head(&out, EA_CBOR_BYTES, (uint32_t)message->ciphertext.length);

    edgeauth_bytes parts[] = {
        {heads, start_size},
        message->protected_header,
        {heads + start_size, out.length - start_size},
        message->ciphertext,
    };
    edgeauth_status status = ea_short_hash(parts, EA_COUNT(parts), true, hashes[0]);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    (void)ea_take(&parts[0], cwt_tag_size);
    return ea_short_hash(parts, EA_COUNT(parts), true, hashes[1]);
}

edgeauth_status ea_token_decrypt(const edgeauth_credentials *credentials, edgeauth_buffer *token,
                                 uint8_t hashes[2][EDGEAUTH_TOKEN_HASH_SIZE])
{
    encrypt0 message;
    if (!parse_encrypt0(token, &message)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    ea_aead aead = {
        .algorithm = (uint8_t)credentials->cipher,
        .key = credentials->key.data,
        .protected_header = message.protected_header,
    };
    edgeauth_status status = read_headers(&message, credentials->cipher, &aead.nonce);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    status = hash_token(&message, hashes);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    token->data += token->size - message.ciphertext.length;
    token->size = message.ciphertext.length;
    return ea_aead_run(&aead, token);
}

edgeauth_status ea_claims_parse(const edgeauth_bytes *encoded, ea_claims *claims, edgeauth_confirmation *confirmation)
{
    static const ea_field fields[] = {
        {1, EA_CBOR_TEXT, offsetof(ea_claims, issuer)},
        {3, EA_CBOR_ITEM, offsetof(ea_claims, audience)},
        {4, EA_CBOR_UNSIGNED, offsetof(ea_claims, expires)},
        {5, EA_CBOR_UNSIGNED, offsetof(ea_claims, not_before)},
        {6, EA_CBOR_UNSIGNED, offsetof(ea_claims, issued_at)},
        {7, EA_CBOR_BYTES, offsetof(ea_claims, id)},
        {8, EA_CBOR_ITEM, offsetof(ea_claims, cnf)},
        {9, EA_CBOR_ITEM, offsetof(ea_claims, scope)},
        {39, EA_CBOR_BYTES, offsetof(ea_claims, cnonce)},
        {40, EA_CBOR_UNSIGNED, offsetof(ea_claims, expires_in)},
        {.type = EA_CBOR_END},
    };
    memset(claims, 0, sizeof *claims);
    if (!ea_cbor_parse_map(encoded, fields, claims)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    return ea_confirmation_parse(&claims->cnf, confirmation);
}

bool ea_claims_have_audience(const ea_claims *claims, const edgeauth_bytes *audience)
{
    edgeauth_bytes names = claims->audience;
    uint32_t count;
    if (ea_cbor_read_head(&names, &count) != EA_CBOR_ARRAY) {
        names = claims->audience;
    }
    bool is_found = false;
    while (names.length > 0) {
        edgeauth_bytes name;
        if (!ea_cbor_read_string(&names, EA_CBOR_TEXT, &name)) {
            return false;
        }
        is_found = is_found || ea_equal_bytes(&name, audience);
    }
    return is_found;
}
