#include "kit.h"

#include <mbedtls/base64.h>

#define FIRST_TICK (UINT32_MAX - 1499)
#define FIRST_DATE 1800000000U
#define CNONCE_LABEL 39

uint64_t elapsed;
struct issuer issuer;

uint32_t tick(void)
{
    return (uint32_t)(FIRST_TICK + elapsed);
}

uint32_t date(void)
{
    return (uint32_t)(FIRST_DATE + elapsed / SECOND);
}

void issuer_reset(void)
{
    elapsed = 0;
    issuer = (struct issuer){.lifetime = LIFETIME, .response_changes = "", .revocation_list = cbor("{0: []}")};
    issuer.credentials = (edgeauth_credentials){
        .handle = text("sensor-1"),
        .psk = text("a pre-shared key"),
        .audience = text("lamp"),
        .issuer = text("https://issuer.example"),
        .token_url = text("coap://192.0.2.1/token"),
        .key = text("the key of lamp."),
        .cipher = 10,
    };
}

static const char *osc_of(const token *key)
{
    return format("{4: {0: h'%s', 2: h'%s', 5: h''}}", hex(key->key_id), hex(key->secret));
}

bytes valid_claims(const token *key)
{
    const char *audience = string_of(issuer.credentials.audience);
    const char *common = format("2: 'sensor-1', 3: '%s', 8: %s, 9: 'read write'", audience, osc_of(key));
    if (issuer.credentials.is_clockless) {
        return cbor("{%s, 7: h'%s%010x', 40: %u}", common, hex(text(audience)), issuer.tokens, issuer.lifetime);
    }
    return cbor("{%s, 4: %u, 6: %u}", common, date() + issuer.lifetime, date());
}

bytes encrypt_claims(bytes claims, const char *protected_changes, const char *unprotected)
{
    const edgeauth_credentials *credentials = &issuer.credentials;
    bytes iv = random_bytes(13);
    bytes header = cbor_change(cbor("{1: %d, 5: h'%s'}", credentials->cipher, hex(iv)), protected_changes);
    bytes unprotected_iv = cbor_lookup(cbor("{%s}", unprotected), 5);
    bytes nonce = unprotected_iv.data != NULL ? unprotected_iv : iv;
    bytes ciphertext = encrypt0(credentials->key, nonce, header, credentials->cipher == 10 ? 8 : 16, claims);
    return cbor("61(16([h'%s', {%s}, h'%s']))", hex(header), unprotected, hex(ciphertext));
}

token mint(const char *changes)
{
    issuer.tokens++;
    token minted = {.key_id = big_endian(issuer.tokens, 8), .secret = random_bytes(16)};
    minted.encoded = encrypt_claims(cbor_change(valid_claims(&minted), changes), "", "");
    issuer.last_token = minted;
    return minted;
}

bytes token_hash(bytes encoded)
{
    edgeauth_buffer digits = new_buffer(2 * encoded.length + 8);
    CHECK_INT(mbedtls_base64_encode(digits.data, digits.size, &digits.size, encoded.data, encoded.length), 0);
    digits.size = strcspn((const char *)digits.data, "=");
    for (size_t i = 0; i < digits.size; i++) {
        if (digits.data[i] == '+' || digits.data[i] == '/') {
            digits.data[i] = digits.data[i] == '+' ? '-' : '_';
        }
    }
    return JOIN(unhex("01"), sha256(view(digits)));
}

bytes list_with(size_t before, bytes encoded, size_t after)
{
    const char *hashes = "";
    for (size_t i = 0; i <= before + after; i++) {
        hashes = format("%s h'%s'", hashes, hex(token_hash(i == before ? encoded : random_bytes(8))));
    }
    return cbor("{0: [%s], 2: 4294967296}", hashes);
}

session issuer_session(message request)
{
    oscore_option parsed = oscore_option_of(request);
    CHECK_BYTES(parsed.kid_context, issuer.credentials.handle);
    return (session){.secret = issuer.credentials.psk, .id_context = parsed.kid_context, .client_id = parsed.kid};
}

static message issue_token(bytes request)
{
    issuer.last_request = request;
    bytes cnonce = cbor_lookup(request, CNONCE_LABEL);
    token minted = mint(cnonce.data == NULL ? "" : format("39: h'%s'", hex(cnonce)));
    bytes response = cbor("{1: h'%s', 2: %u, 8: %s, 38: 2}", hex(minted.encoded), issuer.lifetime, osc_of(&minted));
    return reply_with(CREATED, cbor_change(response, issuer.response_changes));
}

static message block_of(message whole, int64_t block2)
{
    uint64_t asked = block2 < 0 ? BLOCK(0, 0, 6) : (uint64_t)block2;
    size_t size = 16U << (asked & 7);
    size_t offset = (asked >> 4) * size;
    bool has_more = whole.payload.length > offset + size;
    message part = with_payload(whole, slice(whole.payload, offset, size));
    part = with_option(part, ETAG, slice(sha256(whole.payload), 0, 4));
    return with_number(part, BLOCK2, asked | (has_more ? MORE : 0));
}

static message serve(message request)
{
    int64_t block1 = number_option(request, BLOCK1);
    int64_t block2 = number_option(request, BLOCK2);
    bool is_later_block = block2 >= BLOCK(1, 0, 0);
    if (request.code == EDGEAUTH_GET) {
        return block_of(reply_with(CONTENT, issuer.revocation_list), block2);
    }
    CHECK_BYTES(option_of(request, URI_PATH), text("token"));
    if (is_later_block) {
        return block_of(issuer.memory.response, block2);
    }
    size_t offset = block1 < 0 ? 0 : (size_t)(block1 >> 4) * (16U << (block1 & 7));
    issuer.memory.upload = JOIN(slice(issuer.memory.upload, 0, offset), request.payload);
    if (block1 >= 0 && (block1 & MORE) != 0) {
        return with_number(reply_with(CONTINUE, ABSENT), BLOCK1, (uint64_t)block1);
    }
    issuer.memory.response = issue_token(issuer.memory.upload);
    return block_of(issuer.memory.response, block2);
}

bytes issuer_answer(bytes datagram)
{
    if (equal(datagram, issuer.memory.last_datagram)) {
        return issuer.memory.last_answer;
    }
    message outer = decode(datagram);
    session keys = issuer_session(outer);
    message request = open_request(&keys, outer);
    bytes echo = sha256(keys.client_id);
    if (equal(option_of(request, ECHO), echo)) {
        issuer.memory.verified_id = keys.client_id;
    }
    bool is_fresh = equal(issuer.memory.verified_id, keys.client_id);
    message reply = is_fresh ? serve(request) : with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, echo);
    issuer.memory.last_datagram = datagram;
    issuer.memory.last_answer = encode(protect_response(&keys, in_answer_to(outer, reply), plaintext_of(reply),
                                                        oscore_option_of(outer).partial_iv, NO_PARTIAL_IV));
    return issuer.memory.last_answer;
}
