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

typedef struct {
    uint8_t algorithm;
    edgeauth_bytes key;
    const uint8_t *nonce; /* EA_NONCE_SIZE bytes. */

    /* The additional authenticated data is the Enc_structure of these (RFC 9052, section 5.3). */
    edgeauth_bytes protected_header;
    edgeauth_bytes external_aad;
} ea_aead;

/* Returns the key size of an algorithm, or 0 if it is not supported. */
size_t ea_key_size(uint8_t algorithm);

/* Encrypts in place what out has from start on, and appends the tag. */
edgeauth_status ea_encrypt(const ea_aead *aead, ea_writer *out, size_t start);

/* Decrypts in place, and shortens text by the tag. */
edgeauth_status ea_decrypt(const ea_aead *aead, edgeauth_buffer *text);

/* These write the first out.size bytes of their result, which is at most EA_SHA256_SIZE. key must not be empty. */
edgeauth_status ea_hmac(edgeauth_bytes key, edgeauth_bytes message, edgeauth_buffer out);
edgeauth_status ea_hash(edgeauth_bytes message, edgeauth_buffer out);

/* Hashes the base64url text of the concatenated parts. */
edgeauth_status ea_hash_base64url(const edgeauth_bytes *parts, size_t count, edgeauth_buffer out);

edgeauth_status ea_random(void *out, size_t size);

#endif
