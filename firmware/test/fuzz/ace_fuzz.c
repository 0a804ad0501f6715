/* CBOR: each input is read as every ACE message, and as a credentials file. */
#include "fuzz.h"

void add_seeds(void)
{
    const char *secret = hex(random_bytes(16));
    add_seed(cbor("{1: h'aa', 2: 60, 8: {4: {0: h'01', 1: 1, 2: h'%s', 3: 5, 4: 10, 5: h'', 6: h'06'}}}", secret));
    add_seed(cbor("{1: h'aa', 2: 60, 8: {1: {1: 4, 2: h'01', -1: h'%s'}}, 99: [1(2), {}]}", secret));
    add_seed(cbor("{1: h'aa', 40: h'01', 42: h'02', 43: h'03', 44: h'04'}"));
    add_seed(cbor("{1: 'coap://a', 5: 'lamp', 31: 'no', 39: h'01'}"));
    add_seed(cbor("{'handle': h'01', 'psk': h'02', 'audience': 'a', 'issuer': 'b', 'token_url': 'c', 'cipher': 30, "
                  "'psk_identity': 'd', 'key': {1: 4, -1: h'%s'}, 'clockless': true}",
                  secret));
}

static void check_all_within(const bytes *parts, size_t count, bytes input)
{
    for (size_t i = 0; i < count; i++) {
        check_within(parts[i], input);
    }
}

/* What has been parsed can be encoded in no more bytes, and then parses to the same. */
static void read_upload(bytes input)
{
    edgeauth_upload first;
    if (edgeauth_upload_parse(input, &first) != EDGEAUTH_SUCCESS) {
        return;
    }
    edgeauth_buffer out = new_buffer(input.length);
    edgeauth_upload second;
    CHECK_OK(edgeauth_upload_encode(&first, out, &out.size));
    CHECK_OK(edgeauth_upload_parse(view(out), &second));
    CHECK(equal(first.token, second.token) && equal(first.nonce1, second.nonce1));
    CHECK_BYTES(first.client_recipient_id, second.client_recipient_id);
}

void run_input(bytes input)
{
    read_upload(input);
    edgeauth_receipt receipt;
    if (edgeauth_receipt_parse(input, &receipt) == EDGEAUTH_SUCCESS) {
        check_all_within((bytes[]){receipt.nonce2, receipt.server_recipient_id}, 2, input);
    }
    edgeauth_hints hints;
    if (edgeauth_hints_parse(input, &hints) == EDGEAUTH_SUCCESS) {
        check_all_within((bytes[]){hints.token_url, hints.audience, hints.error_description, hints.cnonce}, 4, input);
    }
    edgeauth_token_response response;
    if (edgeauth_token_response_parse(input, &response) == EDGEAUTH_SUCCESS) {
        edgeauth_confirmation key = response.confirmation;
        check_all_within((bytes[]){response.token, key.id, key.secret, key.salt, key.id_context}, 5, input);
        CHECK(key.secret.data == NULL || key.secret.length >= 16);
    }
    edgeauth_credentials read;
    if (edgeauth_credentials_parse(input, &read) == EDGEAUTH_SUCCESS) {
        check_all_within((bytes[]){read.handle, read.psk, read.audience, read.issuer, read.token_url, read.key}, 6,
                         input);
    }
}
