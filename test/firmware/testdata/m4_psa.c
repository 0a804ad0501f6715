/* The PSA functions that the library calls, with the cryptography lent by the test. There is room for one key and one
 * hash operation, so a key that the library does not destroy makes its next import fail. */
#include "channel.h"
#include "harness.h"

#include <psa/crypto.h>
#include <string.h>

#define KEY_ID 1

static struct {
    uint8_t bytes[64];
    size_t length; /* 0 if there is no key. */
    psa_algorithm_t algorithm;
    psa_key_usage_t usage;
} slot;

static struct {
    uint8_t bytes[4096];
    size_t length;
} hashed;

psa_status_t psa_crypto_init(void)
{
    return PSA_SUCCESS;
}

psa_status_t psa_import_key(const psa_key_attributes_t *attributes, const uint8_t *data, size_t data_length,
                            psa_key_id_t *key)
{
    if (slot.length > 0 || data_length > sizeof slot.bytes) {
        return PSA_ERROR_INSUFFICIENT_MEMORY;
    }
    memcpy(slot.bytes, data, data_length);
    slot.length = data_length;
    slot.algorithm = psa_get_key_algorithm(attributes);
    slot.usage = psa_get_key_usage_flags(attributes);
    *key = KEY_ID;
    return PSA_SUCCESS;
}

psa_status_t psa_destroy_key(psa_key_id_t key)
{
    if (key != KEY_ID) {
        return PSA_ERROR_INVALID_HANDLE;
    }
    slot.length = 0;
    return PSA_SUCCESS;
}

static bool permits(psa_key_id_t key, psa_algorithm_t algorithm, psa_key_usage_t usage)
{
    return key == KEY_ID && slot.length > 0 && slot.algorithm == algorithm && (slot.usage & usage) != 0;
}

static void begin(uint32_t event)
{
    stack_pause();
    write_number(event);
}

/* Reads the result of an operation. It is empty if decryption has failed. */
static psa_status_t finish(uint8_t *out, size_t size, size_t *length)
{
    *length = read_into(out, size);
    stack_resume();
    return *length > 0 ? PSA_SUCCESS : PSA_ERROR_INVALID_SIGNATURE;
}

static void begin_aead(uint32_t event)
{
    begin(event);
    write_bytes(slot.bytes, slot.length);
    write_number(PSA_ALG_AEAD_GET_TAG_LENGTH(slot.algorithm));
}

psa_status_t psa_aead_encrypt(psa_key_id_t key, psa_algorithm_t alg, const uint8_t *nonce, size_t nonce_length,
                              const uint8_t *additional_data, size_t additional_data_length, const uint8_t *plaintext,
                              size_t plaintext_length, uint8_t *ciphertext, size_t ciphertext_size,
                              size_t *ciphertext_length)
{
    if (!permits(key, alg, PSA_KEY_USAGE_ENCRYPT)) {
        return PSA_ERROR_NOT_PERMITTED;
    }
    begin_aead(EVENT_ENCRYPT);
    write_bytes(nonce, nonce_length);
    write_bytes(additional_data, additional_data_length);
    write_bytes(plaintext, plaintext_length);
    return finish(ciphertext, ciphertext_size, ciphertext_length);
}

psa_status_t psa_aead_decrypt(psa_key_id_t key, psa_algorithm_t alg, const uint8_t *nonce, size_t nonce_length,
                              const uint8_t *additional_data, size_t additional_data_length, const uint8_t *ciphertext,
                              size_t ciphertext_length, uint8_t *plaintext, size_t plaintext_size,
                              size_t *plaintext_length)
{
    if (!permits(key, alg, PSA_KEY_USAGE_DECRYPT)) {
        return PSA_ERROR_NOT_PERMITTED;
    }
    begin_aead(EVENT_DECRYPT);
    write_bytes(nonce, nonce_length);
    write_bytes(additional_data, additional_data_length);
    write_bytes(ciphertext, ciphertext_length);
    return finish(plaintext, plaintext_size, plaintext_length);
}

psa_status_t psa_mac_compute(psa_key_id_t key, psa_algorithm_t alg, const uint8_t *input, size_t input_length,
                             uint8_t *mac, size_t mac_size, size_t *mac_length)
{
    if (!permits(key, alg, PSA_KEY_USAGE_SIGN_MESSAGE)) {
        return PSA_ERROR_NOT_PERMITTED;
    }
    begin(EVENT_HMAC);
    write_bytes(slot.bytes, slot.length);
    write_bytes(input, input_length);
    return finish(mac, mac_size, mac_length);
}

psa_status_t psa_hash_compute(psa_algorithm_t alg, const uint8_t *input, size_t input_length, uint8_t *hash,
                              size_t hash_size, size_t *hash_length)
{
    if (alg != PSA_ALG_SHA_256) {
        return PSA_ERROR_NOT_SUPPORTED;
    }
    begin(EVENT_HASH);
    write_bytes(input, input_length);
    return finish(hash, hash_size, hash_length);
}

psa_status_t psa_hash_setup(psa_hash_operation_t *operation, psa_algorithm_t alg)
{
    (void)operation;
    return alg == PSA_ALG_SHA_256 ? PSA_SUCCESS : PSA_ERROR_NOT_SUPPORTED;
}

psa_status_t psa_hash_update(psa_hash_operation_t *operation, const uint8_t *input, size_t input_length)
{
    (void)operation;
    if (input_length > sizeof hashed.bytes - hashed.length) {
        return PSA_ERROR_INSUFFICIENT_MEMORY;
    }
    memcpy(hashed.bytes + hashed.length, input, input_length);
    hashed.length += input_length;
    return PSA_SUCCESS;
}

psa_status_t psa_hash_abort(psa_hash_operation_t *operation)
{
    (void)operation;
    hashed.length = 0;
    return PSA_SUCCESS;
}

psa_status_t psa_hash_finish(psa_hash_operation_t *operation, uint8_t *hash, size_t hash_size, size_t *hash_length)
{
    begin(EVENT_HASH);
    write_bytes(hashed.bytes, hashed.length);
    (void)psa_hash_abort(operation);
    return finish(hash, hash_size, hash_length);
}

psa_status_t psa_generate_random(uint8_t *output, size_t output_size)
{
    static size_t length;
    begin(EVENT_RANDOM);
    write_number((uint32_t)output_size);
    return finish(output, output_size, &length);
}
