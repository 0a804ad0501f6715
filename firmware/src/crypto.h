/* The cryptography that the library needs. crypto.c is the only file that calls the PSA Crypto API. */
#ifndef EDGEAUTH_CRYPTO_H
#define EDGEAUTH_CRYPTO_H

#include "base.h"

/* COSE algorithms (RFC 9053, section 4.2). */
enum {
    EA_AES_CCM_16_64_128 = 10,
    EA_AES_CCM_16_128_128 = 30,
    EA_AES_CCM_16_128_256 = 31
};

#define EA_NONCE_SIZE 13
#define EA_SHA256_SIZE 32
#define EA_SHORT_HASH_SIZE EDGEAUTH_TOKEN_HASH_SIZE

typedef struct {
    bool encrypts;
    uint8_t algorithm;
    const uint8_t *key;   /* ea_key_size bytes. */
    const uint8_t *nonce; /* EA_NONCE_SIZE bytes. */

    /* The additional authenticated data is the Enc_structure of these (RFC 9052, section 5.3). */
    edgeauth_bytes protected_header;
    edgeauth_bytes external_aad;
} ea_aead;

static inline size_t ea_key_size(uint8_t algorithm)
{
    return algorithm == EA_AES_CCM_16_128_256 ? 32 : 16;
}

static inline size_t ea_tag_size(uint8_t algorithm)
{
    return algorithm == EA_AES_CCM_16_64_128 ? 8 : 16;
}

/* Encrypts or decrypts in place, and sets text->size to the length of the result. text ends with the tag, or with
 * room for it. */
edgeauth_status ea_aead_run(const ea_aead *aead, edgeauth_buffer *text);

/* HMAC with SHA-256. key must not be empty. */
edgeauth_status ea_hmac(const edgeauth_bytes *key, const uint8_t *message, size_t length, uint8_t mac[EA_SHA256_SIZE]);

/* Writes the start of the SHA-256 hash of the concatenated parts, or of their base64url text. */
edgeauth_status ea_short_hash(const edgeauth_bytes *parts, size_t count, bool as_base64url,
                              uint8_t hash[EA_SHORT_HASH_SIZE]);

edgeauth_status ea_random(void *out, size_t size);

#endif
