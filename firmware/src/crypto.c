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

/* Returns the ID of the imported key. After a failure that is the null ID, which makes the operation fail too. */
static psa_key_id_t import_key(const uint8_t *key, size_t size, psa_key_type_t type, psa_algorithm_t algorithm)
{
    psa_key_attributes_t attributes = PSA_KEY_ATTRIBUTES_INIT;
    psa_set_key_type(&attributes, type);
    psa_set_key_algorithm(&attributes, algorithm);
    psa_set_key_usage_flags(&attributes, PSA_KEY_USAGE_ENCRYPT | PSA_KEY_USAGE_DECRYPT | PSA_KEY_USAGE_SIGN_MESSAGE);
    psa_key_id_t id;
    return psa_import_key(&attributes, key, size, &id) == PSA_SUCCESS ? id : 0;
}

edgeauth_status ea_aead_run(const ea_aead *aead, edgeauth_buffer *text)
{
    static const char context[] = "Encrypt0";
    uint8_t buffer[MAX_ENC_STRUCTURE];
    ea_writer aad;
    ea_writer_init(&aad, buffer, sizeof buffer);
    ea_cbor_put_head(&aad, EA_CBOR_ARRAY, 3);
    ea_cbor_put_string(&aad, EA_CBOR_TEXT, context, strlen(context));
    ea_cbor_put_bytes(&aad, &aead->protected_header);
    ea_cbor_put_bytes(&aad, &aead->external_aad);
    if (!ea_fits(&aad)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    size_t tag_size = ea_tag_size(aead->algorithm);
    if (text->size <= tag_size) {
        return EDGEAUTH_ERR_DECRYPTION;
    }

    psa_algorithm_t algorithm = (psa_algorithm_t)PSA_ALG_AEAD_WITH_SHORTENED_TAG(PSA_ALG_CCM, tag_size);
    psa_key_id_t key = import_key(aead->key, ea_key_size(aead->algorithm), PSA_KEY_TYPE_AES, algorithm);
    psa_status_t status;
    if (aead->encrypts) {
        status = psa_aead_encrypt(key, algorithm, aead->nonce, EA_NONCE_SIZE, buffer, aad.length, text->data,
                                  text->size - tag_size, text->data, text->size, &text->size);
    } else {
        status = psa_aead_decrypt(key, algorithm, aead->nonce, EA_NONCE_SIZE, buffer, aad.length, text->data,
                                  text->size, text->data, text->size, &text->size);
    }
    (void)psa_destroy_key(key);
    return status_of(status);
}

edgeauth_status ea_hmac(const edgeauth_bytes *key, const uint8_t *message, size_t length, uint8_t mac[EA_SHA256_SIZE])
{
    const psa_algorithm_t algorithm = PSA_ALG_HMAC(PSA_ALG_SHA_256);
    psa_key_id_t id = import_key(key->data, key->length, PSA_KEY_TYPE_HMAC, algorithm);
    size_t mac_length;
    psa_status_t status = psa_mac_compute(id, algorithm, message, length, mac, EA_SHA256_SIZE, &mac_length);
    (void)psa_destroy_key(id);
    return status_of(status);
}

/* Hashes the base64url digit for the low six bits of value. */
static void hash_digit(psa_hash_operation_t *operation, uint32_t value)
{
    static const uint8_t digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (void)psa_hash_update(operation, &digits[value & 0x3f], 1);
}

/* Once a step of an operation has failed, PSA fails every later one. So only the last is checked. */
edgeauth_status ea_short_hash(const edgeauth_bytes *parts, size_t count, bool as_base64url,
                              uint8_t hash[EA_SHORT_HASH_SIZE])
{
    psa_hash_operation_t operation = PSA_HASH_OPERATION_INIT;
    (void)psa_hash_setup(&operation, PSA_ALG_SHA_256);
    uint32_t bits = 0;
    unsigned bit_count = 0;
    for (const edgeauth_bytes *part = parts; part < parts + count; part++) {
        if (!as_base64url) {
            (void)psa_hash_update(&operation, part->data, part->length);
            continue;
        }
        for (size_t i = 0; i < part->length; i++) {
            bits = bits << 8 | part->data[i];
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
    memcpy(hash, digest, EA_SHORT_HASH_SIZE);
    return status_of(status);
}

edgeauth_status ea_random(void *out, size_t size)
{
    return status_of(psa_generate_random(out, size));
}
