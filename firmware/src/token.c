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

static void skip_tag(edgeauth_bytes *in, uint8_t tag)
{
    edgeauth_bytes rest = *in;
    ea_cbor_head head;
    if (ea_cbor_read_head(&rest, &head) && head.type == EA_CBOR_TAG && head.argument == tag) {
        *in = rest;
    }
}

/* Issuers differ in which tags they leave out, so both are optional. */
static bool parse_encrypt0(edgeauth_bytes in, encrypt0 *message)
{
    skip_tag(&in, TAG_CWT);
    skip_tag(&in, TAG_ENCRYPT0);
    size_t count;
    return ea_cbor_read_count(&in, EA_CBOR_ARRAY, &count) && count == 3 &&
           ea_cbor_read_string(&in, EA_CBOR_BYTES, &message->protected_header) &&
           ea_cbor_read_item(&in, &message->unprotected_header) &&
           ea_cbor_read_string(&in, EA_CBOR_BYTES, &message->ciphertext) && in.length == 0;
}

/* Finds the IV, and checks that the headers ask for nothing but the key's own algorithm. */
static edgeauth_status read_headers(const encrypt0 *message, uint8_t cipher, edgeauth_bytes *iv)
{
    enum {
        ALG,
        CRIT,
        KID,
        IV,
        PARTIAL_IV
    };
    static const int8_t labels[] = {[ALG] = 1, [CRIT] = 2, [KID] = 4, [IV] = 5, [PARTIAL_IV] = 6};
    edgeauth_bytes items[EA_COUNT(labels)];
    edgeauth_bytes unprotected[EA_COUNT(labels)];
    if (ea_cbor_map(message->protected_header, labels, EA_COUNT(labels), items) < 0 ||
        ea_cbor_map(message->unprotected_header, labels, EA_COUNT(labels), unprotected) < 0) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    for (size_t i = 0; i < EA_COUNT(labels); i++) {
        if (unprotected[i].data == NULL) {
            continue;
        }
        if (items[i].data != NULL || i == ALG) {
            return EDGEAUTH_ERR_MALFORMED;
        }
        items[i] = unprotected[i];
    }
    if (items[CRIT].data != NULL || items[PARTIAL_IV].data != NULL) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    uint32_t algorithm = 0;
    if (!ea_cbor_unsigned(items[ALG], &algorithm) || algorithm != cipher) {
        return EDGEAUTH_ERR_DECRYPTION;
    }
    *iv = EA_ABSENT;
    bool has_iv = ea_cbor_string(items[IV], EA_CBOR_BYTES, iv) && iv->length == EA_NONCE_SIZE;
    return has_iv ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

/* Hashes the token in the only encoding that an issuer with a revocation list may use (RFC 9770, sections 3 and 4).
 * All that goes into it is authenticated, so no other encoding of a revoked token gets another hash. */
static edgeauth_status hash_token(const encrypt0 *message, bool has_cwt_tag, uint8_t *hash)
{
    uint8_t start_buffer[9];
    ea_writer start = ea_writer_on(EA_BUFFER(start_buffer));
    if (has_cwt_tag) {
        ea_cbor_put_head(&start, EA_CBOR_TAG, TAG_CWT);
    }
    ea_cbor_put_head(&start, EA_CBOR_TAG, TAG_ENCRYPT0);
    ea_cbor_put_head(&start, EA_CBOR_ARRAY, 3);
    ea_cbor_put_head(&start, EA_CBOR_BYTES, (uint32_t)message->protected_header.length);

    uint8_t middle_buffer[6];
    ea_writer middle = ea_writer_on(EA_BUFFER(middle_buffer));
    ea_cbor_put_head(&middle, EA_CBOR_MAP, 0);
    ea_cbor_put_head(&middle, EA_CBOR_BYTES, (uint32_t)message->ciphertext.length);

    edgeauth_bytes parts[] = {ea_written(&start), message->protected_header, ea_written(&middle), message->ciphertext};
    return ea_hash_base64url(parts, EA_COUNT(parts), (edgeauth_buffer){hash, EDGEAUTH_TOKEN_HASH_SIZE});
}

edgeauth_status ea_token_decrypt(const edgeauth_credentials *credentials, edgeauth_buffer token,
                                 uint8_t hashes[2][EDGEAUTH_TOKEN_HASH_SIZE], edgeauth_bytes *claims)
{
    encrypt0 message;
    if (!parse_encrypt0(EA_BYTES(token.data, token.size), &message)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    edgeauth_bytes iv;
    edgeauth_status status = read_headers(&message, credentials->cipher, &iv);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (hash_token(&message, true, hashes[0]) != EDGEAUTH_SUCCESS ||
        hash_token(&message, false, hashes[1]) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    ea_aead aead = {
        .algorithm = credentials->cipher,
        .key = credentials->key,
        .nonce = iv.data,
        .protected_header = message.protected_header,
    };
    edgeauth_buffer text = {token.data + token.size - message.ciphertext.length, message.ciphertext.length};
    status = ea_decrypt(&aead, &text);
    *claims = EA_BYTES(text.data, text.size);
    return status;
}

/* aud is one text, or an array of them. */
static bool find_audience(edgeauth_bytes item, edgeauth_bytes audience, bool *is_found)
{
    edgeauth_bytes names = item;
    size_t count;
    if (!ea_cbor_read_count(&names, EA_CBOR_ARRAY, &count)) {
        names = item;
        count = item.data != NULL ? 1 : 0;
    }
    for (; count > 0; count--) {
        edgeauth_bytes name;
        if (!ea_cbor_read_string(&names, EA_CBOR_TEXT, &name)) {
            return false;
        }
        *is_found = *is_found || ea_equal(name, audience);
    }
    return true;
}

edgeauth_status ea_claims_parse(edgeauth_bytes encoded, edgeauth_bytes audience, ea_claims *claims,
                                edgeauth_confirmation *confirmation)
{
    enum {
        ISS,
        AUD,
        EXP,
        NBF,
        IAT,
        CTI,
        CNF,
        SCOPE,
        CNONCE,
        EXI
    };
    static const int8_t labels[] = {
        [ISS] = 1, [AUD] = 3, [EXP] = 4,   [NBF] = 5,     [IAT] = 6,
        [CTI] = 7, [CNF] = 8, [SCOPE] = 9, [CNONCE] = 39, [EXI] = 40,
    };
    edgeauth_bytes items[EA_COUNT(labels)];
    *claims = (ea_claims){0};
    if (ea_cbor_map(encoded, labels, EA_COUNT(labels), items) < 0 ||
        !ea_cbor_string(items[ISS], EA_CBOR_TEXT, &claims->issuer) ||
        !find_audience(items[AUD], audience, &claims->has_audience) ||
        !ea_cbor_unsigned(items[EXP], &claims->expires) || !ea_cbor_unsigned(items[NBF], &claims->not_before) ||
        !ea_cbor_unsigned(items[IAT], &claims->issued_at) || !ea_cbor_unsigned(items[EXI], &claims->expires_in) ||
        !ea_cbor_string(items[CTI], EA_CBOR_BYTES, &claims->id) ||
        !ea_cbor_string(items[CNONCE], EA_CBOR_BYTES, &claims->cnonce)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (!ea_cbor_string(items[SCOPE], EA_CBOR_TEXT, &claims->scope)) {
        claims->is_aif = true;
        if (!ea_cbor_string(items[SCOPE], EA_CBOR_BYTES, &claims->scope)) {
            return EDGEAUTH_ERR_MALFORMED;
        }
    }
    return ea_confirmation_parse(items[CNF], confirmation);
}
