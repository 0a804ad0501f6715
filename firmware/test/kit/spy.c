/* test.mk compiles the library with each of these functions in place of the PSA function of the same name. */
#include "kit.h"

#include <psa/crypto.h>

/* Mbed TLS is not instrumented, so a copy shows AddressSanitizer the memory that it is about to use. */
#define TOUCH JOIN

struct encryption {
    bytes key_and_nonce;
    const struct encryption *earlier;
};

struct spy spy;

static bool fails(void)
{
    spy.calls++;
    return spy.calls == spy.failing_call;
}

psa_status_t spy_generate_random(uint8_t *output, size_t size)
{
    if (fails()) {
        return PSA_ERROR_INSUFFICIENT_ENTROPY;
    }
    memcpy(output, JOIN(spy.next_random, random_bytes(size)).data, size);
    spy.next_random = slice(spy.next_random, size, SIZE_MAX);
    return PSA_SUCCESS;
}

psa_status_t spy_import_key(const psa_key_attributes_t *attributes, const uint8_t *data, size_t length,
                            psa_key_id_t *key)
{
    psa_status_t status = fails() ? PSA_ERROR_INSUFFICIENT_MEMORY : psa_import_key(attributes, data, length, key);
    if (status == PSA_SUCCESS) {
        spy.keys++;
        spy.last_key = view(writable((bytes){data, length}));
    }
    return status;
}

psa_status_t spy_destroy_key(psa_key_id_t key)
{
    spy.keys -= key != 0;
    return psa_destroy_key(key);
}

static void record_encryption(bytes nonce)
{
    CHECK(!is_zero(spy.last_key));
    struct encryption *added = allocate(sizeof *added);
    *added = (struct encryption){JOIN(spy.last_key, nonce), spy.history};
    for (const struct encryption *earlier = spy.history; earlier != NULL; earlier = earlier->earlier) {
        CHECK(!equal(earlier->key_and_nonce, added->key_and_nonce));
    }
    spy.history = added;
    spy.encryptions++;
}

psa_status_t spy_aead_encrypt(psa_key_id_t key, psa_algorithm_t algorithm, const uint8_t *nonce, size_t nonce_length,
                              const uint8_t *aad, size_t aad_length, const uint8_t *input, size_t input_length,
                              uint8_t *output, size_t output_size, size_t *output_length)
{
    if (fails() || key == 0) {
        return PSA_ERROR_HARDWARE_FAILURE;
    }
    record_encryption((bytes){nonce, nonce_length});
    TOUCH({aad, aad_length}, {input, input_length}, {output, output_size});
    return psa_aead_encrypt(key, algorithm, nonce, nonce_length, aad, aad_length, input, input_length, output,
                            output_size, output_length);
}

psa_status_t spy_aead_decrypt(psa_key_id_t key, psa_algorithm_t algorithm, const uint8_t *nonce, size_t nonce_length,
                              const uint8_t *aad, size_t aad_length, const uint8_t *input, size_t input_length,
                              uint8_t *output, size_t output_size, size_t *output_length)
{
    if (fails()) {
        return PSA_ERROR_HARDWARE_FAILURE;
    }
    CHECK(!is_zero(spy.last_key));
    TOUCH({nonce, nonce_length}, {aad, aad_length}, {input, input_length}, {output, output_size});
    return psa_aead_decrypt(key, algorithm, nonce, nonce_length, aad, aad_length, input, input_length, output,
                            output_size, output_length);
}

psa_status_t spy_mac_compute(psa_key_id_t key, psa_algorithm_t algorithm, const uint8_t *input, size_t input_length,
                             uint8_t *mac, size_t mac_size, size_t *mac_length)
{
    if (fails()) {
        return PSA_ERROR_HARDWARE_FAILURE;
    }
    TOUCH({input, input_length}, {mac, mac_size});
    return psa_mac_compute(key, algorithm, input, input_length, mac, mac_size, mac_length);
}

psa_status_t spy_hash_setup(psa_hash_operation_t *operation, psa_algorithm_t algorithm)
{
    return fails() ? PSA_ERROR_HARDWARE_FAILURE : psa_hash_setup(operation, algorithm);
}

psa_status_t spy_hash_finish(psa_hash_operation_t *operation, uint8_t *hash, size_t hash_size, size_t *hash_length)
{
    return fails() ? PSA_ERROR_HARDWARE_FAILURE : psa_hash_finish(operation, hash, hash_size, hash_length);
}
