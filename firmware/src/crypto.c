/* A key is imported into PSA for one operation and then destroyed. So the library occupies no key slot between calls,
 * and wiping an object wipes all its keys. */
#include "crypto.h"

#include "cbor.h"

#include <psa/crypto.h>

/* Enough for a protected header with an algorithm, an IV and a key ID of 64 bytes. */
#define MAX_ENC_STRUCTURE 104

static edgeauth_status status_of(psa_status_t status)
{
    if (status == PSA_ERROR_INVALID_SIGNATURE) {
        return EDGEAUTH_ERR_DECRYPTION;
    }
    return status == PSA_SUCCESS ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_CRYPTO;
}

static psa_status_t import_key(edgeauth_bytes key, psa_key_type_t type, psa_algorithm_t algorithm,
                               psa_key_usage_t usage, psa_key_id_t *id)
{
    psa_key_attributes_t attributes = PSA_KEY_ATTRIBUTES_INIT;
    psa_set_key_type(&attributes, type);
    psa_set_key_algorithm(&attributes, algorithm);
    psa_set_key_usage_flags(&attributes, usage);
    return psa_import_key(&attributes, key.data, key.length, id);
}

size_t ea_key_size(uint8_t algorithm)
{
    if (algorithm == EA_AES_CCM_16_128_256) {
        return 32;
    }
    return algorithm == EA_AES_CCM_16_64_128 || algorithm == EA_AES_CCM_16_128_128 ? 16 : 0;
}

static size_t tag_size(const ea_aead *aead)
{
    return aead->algorithm == EA_AES_CCM_16_64_128 ? 8 : 16;
}

/* Encrypts or decrypts the first *length bytes of text in place, and sets *length to that of the result. */
static edgeauth_status run_aead(const ea_aead *aead, psa_key_usage_t usage, edgeauth_buffer text, size_t *length)
{
    uint8_t buffer[MAX_ENC_STRUCTURE];
    ea_writer aad = ea_writer_on(EA_BUFFER(buffer));
    ea_cbor_put_head(&aad, EA_CBOR_ARRAY, 3);
    ea_cbor_put_string(&aad, EA_CBOR_TEXT, ea_text("Encrypt0"));
    ea_cbor_put_string(&aad, EA_CBOR_BYTES, aead->protected_header);
    ea_cbor_put_string(&aad, EA_CBOR_BYTES, aead->external_aad);
    if (!ea_fits(&aad)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }

    psa_algorithm_t algorithm = (psa_algorithm_t)PSA_ALG_AEAD_WITH_SHORTENED_TAG(PSA_ALG_CCM, tag_size(aead));
    psa_key_id_t key;
    psa_status_t status = import_key(aead->key, PSA_KEY_TYPE_AES, algorithm, usage, &key);
    if (status != PSA_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    if (usage == PSA_KEY_USAGE_ENCRYPT) {
        status = psa_aead_encrypt(key, algorithm, aead->nonce, EA_NONCE_SIZE, buffer, aad.length, text.data, *length,
                                  text.data, text.size, length);
    } else {
        status = psa_aead_decrypt(key, algorithm, aead->nonce, EA_NONCE_SIZE, buffer, aad.length, text.data, *length,
                                  text.data, text.size, length);
    }
    (void)psa_destroy_key(key);
    return status_of(status);
}

edgeauth_status ea_encrypt(const ea_aead *aead, ea_writer *out, size_t start)
{
    size_t length = out->length - start;
    out->length += tag_size(aead);
    if (!ea_fits(out)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    edgeauth_buffer text = {out->buffer.data + start, out->length - start};
    return run_aead(aead, PSA_KEY_USAGE_ENCRYPT, text, &length);
}

edgeauth_status ea_decrypt(const ea_aead *aead, edgeauth_buffer *text)
{
    if (text->size <= tag_size(aead)) {
        return EDGEAUTH_ERR_DECRYPTION;
    }
    return run_aead(aead, PSA_KEY_USAGE_DECRYPT, *text, &text->size);
}

/* Copies the start of a digest to out, and wipes the digest. */
static edgeauth_status keep_digest(psa_status_t status, uint8_t *digest, edgeauth_buffer out)
{
    if (status == PSA_SUCCESS) {
        memcpy(out.data, digest, out.size);
    }
    ea_wipe(digest, EA_SHA256_SIZE);
    return status_of(status);
}

edgeauth_status ea_hmac(edgeauth_bytes key, edgeauth_bytes message, edgeauth_buffer out)
{
    const psa_algorithm_t algorithm = PSA_ALG_HMAC(PSA_ALG_SHA_256);
    psa_key_id_t id;
    psa_status_t status = import_key(key, PSA_KEY_TYPE_HMAC, algorithm, PSA_KEY_USAGE_SIGN_MESSAGE, &id);
    if (status != PSA_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    uint8_t digest[EA_SHA256_SIZE];
    size_t length;
    status = psa_mac_compute(id, algorithm, message.data, message.length, digest, sizeof digest, &length);
    (void)psa_destroy_key(id);
    return keep_digest(status, digest, out);
}

edgeauth_status ea_hash(edgeauth_bytes message, edgeauth_buffer out)
{
    uint8_t digest[EA_SHA256_SIZE];
    size_t length;
    psa_status_t status =
        psa_hash_compute(PSA_ALG_SHA_256, message.data, message.length, digest, sizeof digest, &length);
    return keep_digest(status, digest, out);
}

/* Hashes the base64url digit for the low six bits of value. After a failure, PSA fails every further step of the
 * operation, so the caller need only check the last. */
static void hash_digit(psa_hash_operation_t *operation, uint32_t value)
{
    static const uint8_t digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (void)psa_hash_update(operation, &digits[value & 0x3f], 1);
}

edgeauth_status ea_hash_base64url(const edgeauth_bytes *parts, size_t count, edgeauth_buffer out)
{
    psa_hash_operation_t operation = PSA_HASH_OPERATION_INIT;
    if (psa_hash_setup(&operation, PSA_ALG_SHA_256) != PSA_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    uint32_t bits = 0;
    unsigned bit_count = 0;
    for (size_t part = 0; part < count; part++) {
        for (size_t i = 0; i < parts[part].length; i++) {
            bits = bits << 8 | parts[part].data[i];
            for (bit_count += 8; bit_count >= 6; bit_count -= 6) {
                hash_digit(&operation, bits >> (bit_count - 6));
            }
        }
    }
    if (bit_count > 0) {
        hash_digit(&operation, bits << (6 - bit_count));
    }
    uint8_t digest[EA_SHA256_SIZE];
    size_t length;
    psa_status_t status = psa_hash_finish(&operation, digest, sizeof digest, &length);
    (void)psa_hash_abort(&operation);
    return keep_digest(status, digest, out);
}

edgeauth_status ea_random(void *out, size_t size)
{
    return status_of(psa_generate_random(out, size));
}
