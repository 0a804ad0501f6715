/* The ACE messages and the credentials file, used alone. */
#include "kit/kit.h"

#define SECRET "000102030405060708090a0b0c0d0e0f"
#define OSC "0: h'01', 2: h'" SECRET "'"

/* Checks the encoding, and that every shorter buffer is refused. */
#define CHECK_ENCODING(encode_function, value, want)                                                                   \
    for (size_t size = 0, length = 1; size <= (want).length; size++) {                                                 \
        edgeauth_buffer out = new_buffer(size);                                                                        \
        bool fits = size == (want).length;                                                                             \
        CHECK_INT(encode_function(value, out, &length), fits ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE);             \
        CHECK_BYTES(((bytes){out.data, length}), fits ? (want) : ABSENT);                                              \
    }

TEST(token_requests_are_encoded)
{
    edgeauth_token_request request = {0};
    bytes want = cbor("{}");
    CHECK_ENCODING(edgeauth_token_request_encode, &request, want);
    request = (edgeauth_token_request){unhex("01"), text("lamp"), text("read"), EDGEAUTH_PROFILE_DTLS, unhex("02")};
    want = cbor("{4: {3: h'01'}, 5: 'lamp', 9: 'read', 38: 1, 39: h'02'}");
    CHECK_ENCODING(edgeauth_token_request_encode, &request, want);
}

TEST(uploads_are_encoded_and_parsed)
{
    edgeauth_upload sent = {random_bytes(256), unhex("01"), text("")};
    bytes want = cbor("{1: h'%s', 40: h'01', 43: h''}", hex(sent.token));
    CHECK_ENCODING(edgeauth_upload_encode, &sent, want);
    edgeauth_upload parsed;
    CHECK_INT(edgeauth_upload_parse(cbor_change(want, "1: undefined"), &parsed), EDGEAUTH_ERR_MALFORMED);
    CHECK_OK(edgeauth_upload_parse(want, &parsed));
    CHECK_BYTES(JOIN(parsed.token, parsed.nonce1), JOIN(sent.token, sent.nonce1));
    CHECK(parsed.client_recipient_id.data != NULL && parsed.client_recipient_id.length == 0);
    CHECK_OK(edgeauth_upload_parse(cbor("{1: h'00'}"), &parsed));
    CHECK(parsed.nonce1.data == NULL && parsed.client_recipient_id.data == NULL);
}

TEST(receipts_are_encoded_and_parsed)
{
    static const char *const faulty[] = {"42: undefined", "42: h''", "44: undefined", "44: 'a'"};
    edgeauth_receipt receipt = {unhex("01"), unhex("02")};
    bytes want = cbor("{42: h'01', 44: h'02'}");
    CHECK_ENCODING(edgeauth_receipt_encode, &receipt, want);
    for (size_t i = 0; i < COUNT(faulty); i++) {
        case_name = faulty[i];
        CHECK_INT(edgeauth_receipt_parse(cbor_change(want, faulty[i]), &receipt), EDGEAUTH_ERR_MALFORMED);
    }
    CHECK_INT(edgeauth_receipt_parse(JOIN(want, unhex("00")), &receipt), EDGEAUTH_ERR_MALFORMED);
    CHECK_OK(edgeauth_receipt_parse(want, &receipt));
    CHECK_BYTES(JOIN(receipt.nonce2, receipt.server_recipient_id), unhex("01 02"));
}

TEST(hints_are_encoded_and_parsed)
{
    edgeauth_hints hints = {text("a"), text("b"), text("c"), text("d")};
    bytes want = cbor("{1: 'a', 5: 'b', 31: 'c', 39: h'64'}");
    CHECK_ENCODING(edgeauth_hints_encode, &hints, want);
    CHECK_OK(edgeauth_hints_parse(want, &hints));
    CHECK_BYTES(JOIN(hints.token_url, hints.audience, hints.error_description, hints.cnonce), text("abcd"));
}

TEST(malformed_cbor_is_refused)
{
    static const char *const malformed[] = {
        "",                                          /* Nothing. */
        "80",                                        /* No map. */
        "a0 00",                                     /* Something after it. */
        "bf ff",                                     /* An indefinite length. */
        "a1 00 1c 00000000000000000000000000000000", /* A reserved head. */
        "a2 05 6161 05 6161",                        /* A label twice. */
        "a2 05 6161 1805 6161",                      /* The same, in two encodings. */
        "a1 05 4161",                                /* Bytes in place of text. */
        "a1 00 5b 0000000100000000",                 /* A length that is 0 in 32 bits. */
        "a1 00 9a ffffffff",                         /* Counts that could overflow. */
        "a1 00 82 ba 7fffffff 00",
        "bb ffffffffffffffff",
    };
    edgeauth_hints hints;
    for (size_t i = 0; i < COUNT(malformed); i++) {
        case_name = malformed[i];
        CHECK_INT(edgeauth_hints_parse(unhex(malformed[i]), &hints), EDGEAUTH_ERR_MALFORMED);
    }
    bytes valid = cbor("{'x': [1(2), {3: -4}, null], -6: 0, 4294967301: 0, 4294967290: 0, h'05': 0, 'abcde': 0, "
                       "-4294967291: 0, 5: 'lamp', 0: 70000}");
    for (size_t length = 0; length < valid.length; length++) {
        CHECK_INT(edgeauth_hints_parse(slice(valid, 0, length), &hints), EDGEAUTH_ERR_MALFORMED);
    }
    CHECK_OK(edgeauth_hints_parse(valid, &hints));
    CHECK_BYTES(hints.audience, text("lamp"));
}

TEST(deep_nesting_needs_no_stack)
{
    edgeauth_buffer arrays = new_buffer(200000);
    memset(arrays.data, 0x81, arrays.size - 1);
    edgeauth_hints hints;
    CHECK_OK(edgeauth_hints_parse(JOIN(unhex("a1 00"), view(arrays)), &hints));
}

TEST(token_responses_are_checked)
{
    static const struct {
        const char *change;
        edgeauth_status want;
    } cases[] = {
        {"1: undefined", EDGEAUTH_ERR_MALFORMED},
        {"2: undefined", EDGEAUTH_ERR_MALFORMED},
        {"2: -1", EDGEAUTH_ERR_MALFORMED},
        {"8: [4]", EDGEAUTH_ERR_MALFORMED},
        {"8: {}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {4: {" OSC "}, 3: h'01'}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {-5: {" OSC "}}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {2: h'01'}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {3: h''}", EDGEAUTH_ERR_MALFORMED},
        {"8: {3: 'a'}", EDGEAUTH_ERR_MALFORMED},
        {"8: {4: {2: h'" SECRET "'}}", EDGEAUTH_ERR_MALFORMED},
        {"8: {4: {0: h'01', 2: h'0102030405060708090a0b0c0d0e0f'}}", EDGEAUTH_ERR_MALFORMED},
        {"8: {4: {" OSC ", 7: 0}}", EDGEAUTH_ERR_MALFORMED},
        {"8: {4: {" OSC ", 1: 2}}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {4: {" OSC ", 3: 7}}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {4: {" OSC ", 4: 30}}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {1: {1: 2, -1: 1}}", EDGEAUTH_ERR_UNSUPPORTED},
        {"8: {1: {1: 4, -1: h'0102030405060708090a0b0c0d0e0f'}}", EDGEAUTH_ERR_MALFORMED},
        {"8: {1: {1: 4}}", EDGEAUTH_ERR_MALFORMED},
        {"8: {1: {1: 4, -1: h'" SECRET "', 2: 0}}", EDGEAUTH_ERR_MALFORMED},
        {"", EDGEAUTH_SUCCESS},
    };
    bytes valid = cbor("{1: h'aa', 2: 60, 8: {4: {" OSC ", 1: 1, 3: 5, 4: 10, 5: h'05', 6: h'06'}}}");
    edgeauth_token_response response;
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = cases[i].change;
        CHECK_INT(edgeauth_token_response_parse(cbor_change(valid, cases[i].change), &response), cases[i].want);
    }
    const edgeauth_confirmation *key = &response.confirmation;
    CHECK(response.expires_in == 60 && key->kind == EDGEAUTH_CNF_OSCORE);
    CHECK_BYTES(JOIN(response.token, key->id, key->secret, key->salt, key->id_context), unhex("aa01" SECRET "0506"));

    CHECK_OK(
        edgeauth_token_response_parse(cbor_change(valid, "8: {1: {1: 4, 2: h'02', -1: h'" SECRET "'}}"), &response));
    CHECK_INT(key->kind, EDGEAUTH_CNF_PSK);
    CHECK_BYTES(JOIN(key->id, key->secret), unhex("02" SECRET));

    CHECK_OK(edgeauth_token_response_parse(cbor_change(valid, "8: undefined"), &response));
    CHECK(is_zero(BYTES_OF(*key)));
    CHECK_INT(edgeauth_token_response_parse(JOIN(valid, unhex("00")), &response), EDGEAUTH_ERR_MALFORMED);
}

TEST(a_master_salt_has_a_limit)
{
    edgeauth_confirmation material = {.salt = random_bytes(33)};
    edgeauth_upload sent = {.nonce1 = random_bytes(16)};
    edgeauth_receipt receipt = {.nonce2 = random_bytes(16)};
    uint8_t *salt = allocate(EDGEAUTH_MAX_MASTER_SALT);
    size_t length;
    CHECK_INT(edgeauth_master_salt(&material, &sent, &receipt, salt, &length), EDGEAUTH_ERR_TOO_LARGE);
    CHECK_INT(length, 0);
    material.salt.length--;
    CHECK_OK(edgeauth_master_salt(&material, &sent, &receipt, salt, &length));
    CHECK_INT(length, EDGEAUTH_MAX_MASTER_SALT);
}

TEST(credential_files_are_parsed)
{
    static const char *const faulty[] = {"'psk': 'text'", "'cipher': -1", "'key': {1: 4}", "1: 2"};
    bytes file = cbor("{'handle': h'61', 'psk': h'62', 'audience': 'c', 'issuer': 'd', 'token_url': 'e', 'cipher': 30, "
                      "'psk_identity': 'f', 'key': {1: 4, -1: h'" SECRET "'}, 'clockless': true, 'other': [1]}");
    edgeauth_credentials read;
    for (size_t i = 0; i < COUNT(faulty); i++) {
        case_name = faulty[i];
        CHECK_INT(edgeauth_credentials_parse(cbor_change(file, faulty[i]), &read), EDGEAUTH_ERR_MALFORMED);
    }
    for (size_t length = 0; length < file.length; length++) {
        CHECK_INT(edgeauth_credentials_parse(slice(file, 0, length), &read), EDGEAUTH_ERR_MALFORMED);
    }
    CHECK_INT(edgeauth_credentials_parse(cbor("[]"), &read), EDGEAUTH_ERR_MALFORMED);

    CHECK_OK(edgeauth_credentials_parse(JOIN(file, unhex("ffffffff")), &read));
    CHECK_BYTES(JOIN(read.handle, read.psk, read.audience, read.issuer, read.token_url), text("abcde"));
    CHECK_BYTES(read.key, unhex(SECRET));
    CHECK(read.cipher == 30 && read.is_clockless);

    CHECK_OK(edgeauth_credentials_parse(cbor("{'psk_identity': 'f', 'clockless': false}"), &read));
    CHECK_BYTES(read.handle, text("f"));
    CHECK(read.cipher == 10 && !read.is_clockless && read.key.data == NULL);
}
