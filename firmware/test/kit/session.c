/* OSCORE for the peers that tests play. It calls Mbed TLS directly, and so bypasses the spy. */
#include "kit.h"

#include <mbedtls/ccm.h>
#include <mbedtls/md.h>

#define TAG_SIZE 8
#define NONCE_SIZE 13

bytes sha256(bytes input)
{
    edgeauth_buffer digest = new_buffer(32);
    CHECK_INT(mbedtls_md(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), input.data, input.length, digest.data), 0);
    return view(digest);
}

static bytes hmac(bytes key, bytes input)
{
    edgeauth_buffer mac = new_buffer(32);
    const mbedtls_md_info_t *hash = mbedtls_md_info_from_type(MBEDTLS_MD_SHA256);
    CHECK_INT(mbedtls_md_hmac(hash, key.data, key.length, input.data, input.length, mac.data), 0);
    return view(mac);
}

static bytes derive(const session *keys, bytes id, const char *type, size_t size)
{
    const char *id_context = keys->id_context.data == NULL ? "null" : format("h'%s'", hex(keys->id_context));
    bytes info = cbor("[h'%s', %s, 10, '%s', %zu]", hex(id), id_context, type, size);
    return slice(hmac(hmac(keys->salt, keys->secret), JOIN(info, unhex("01"))), 0, size);
}

bytes client_key(const session *keys)
{
    return derive(keys, keys->client_id, "Key", 16);
}

bytes server_key(const session *keys)
{
    return derive(keys, keys->server_id, "Key", 16);
}

static bytes ccm(bool encrypts, bytes key, bytes nonce, bytes aad, size_t tag_size, bytes input)
{
    mbedtls_ccm_context context;
    mbedtls_ccm_init(&context);
    CHECK_INT(mbedtls_ccm_setkey(&context, MBEDTLS_CIPHER_ID_AES, key.data, (unsigned)key.length * 8), 0);
    CHECK(encrypts || input.length >= tag_size);
    size_t length = encrypts ? input.length : input.length - tag_size;
    edgeauth_buffer output = new_buffer(encrypts ? length + tag_size : length);
    int error = encrypts ? mbedtls_ccm_encrypt_and_tag(&context, length, nonce.data, nonce.length, aad.data, aad.length,
                                                       input.data, output.data, output.data + length, tag_size)
                         : mbedtls_ccm_auth_decrypt(&context, length, nonce.data, nonce.length, aad.data, aad.length,
                                                    input.data, output.data, input.data + length, tag_size);
    mbedtls_ccm_free(&context);
    CHECK_INT(error, 0);
    return view(output);
}

bytes encrypt0(bytes key, bytes nonce, bytes protected_header, size_t tag_size, bytes plaintext)
{
    return ccm(true, key, nonce, cbor("['Encrypt0', h'%s', h'']", hex(protected_header)), tag_size, plaintext);
}

static bytes partial_iv_bytes(int64_t partial_iv)
{
    if (partial_iv == NO_PARTIAL_IV) {
        return ABSENT;
    }
    return partial_iv == 0 ? unhex("00") : shortest((uint64_t)partial_iv);
}

static bytes run_aead(bool encrypts, const session *keys, bytes key, int64_t request_partial_iv,
                      int64_t response_partial_iv, bytes input)
{
    bool has_own_nonce = response_partial_iv != NO_PARTIAL_IV;
    bytes id = has_own_nonce ? keys->server_id : keys->client_id;
    uint64_t partial_iv = (uint64_t)(has_own_nonce ? response_partial_iv : request_partial_iv);
    bytes unmasked = JOIN(big_endian(id.length, 1), big_endian(number_of(id), 7), big_endian(partial_iv, 5));
    edgeauth_buffer nonce = writable(derive(keys, ABSENT, "IV", NONCE_SIZE));
    for (size_t i = 0; i < NONCE_SIZE; i++) {
        nonce.data[i] ^= unmasked.data[i];
    }
    bytes aad = cbor("['Encrypt0', h'', <<[1, [10], h'%s', h'%s', h'']>>]", hex(keys->client_id),
                     hex(partial_iv_bytes(request_partial_iv)));
    return ccm(encrypts, key, view(nonce), aad, TAG_SIZE, input);
}

oscore_option oscore_option_of(message outer)
{
    oscore_option parsed = {.partial_iv = NO_PARTIAL_IV};
    bytes value = option_of(outer, OSCORE);
    if (value.length == 0) {
        return parsed;
    }
    size_t end = 1 + (value.data[0] & 7U);
    parsed.partial_iv = (int64_t)number_of(slice(value, 1, end - 1));
    if ((value.data[0] & 0x10) != 0) {
        parsed.kid_context = slice(value, end + 1, value.data[end]);
        end += 1 + parsed.kid_context.length;
    }
    parsed.kid = slice(value, end, SIZE_MAX);
    return parsed;
}

message protect_request(const session *keys, message outer, bytes plaintext, int64_t partial_iv)
{
    bytes number = partial_iv_bytes(partial_iv);
    outer.code = EDGEAUTH_POST;
    outer.options = NULL;
    outer.payload = run_aead(true, keys, client_key(keys), partial_iv, NO_PARTIAL_IV, plaintext);
    return with_option(outer, OSCORE, JOIN(big_endian(8 | number.length, 1), number, keys->client_id));
}

message protect_response(const session *keys, message outer, bytes plaintext, int64_t request_partial_iv,
                         int64_t partial_iv)
{
    bytes number = partial_iv_bytes(partial_iv);
    outer.code = CHANGED;
    outer.options = NULL;
    outer.payload = run_aead(true, keys, server_key(keys), request_partial_iv, partial_iv, plaintext);
    return with_option(outer, OSCORE, JOIN(shortest(number.length), number));
}

message open_request(const session *keys, message outer)
{
    int64_t partial_iv = oscore_option_of(outer).partial_iv;
    return with_plaintext(outer, run_aead(false, keys, client_key(keys), partial_iv, NO_PARTIAL_IV, outer.payload));
}

message open_response(const session *keys, message outer, int64_t request_partial_iv)
{
    CHECK(option_of(outer, OSCORE).data != NULL);
    int64_t partial_iv = oscore_option_of(outer).partial_iv;
    return with_plaintext(outer,
                          run_aead(false, keys, server_key(keys), request_partial_iv, partial_iv, outer.payload));
}
