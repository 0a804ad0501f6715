/* The token check, used alone. */
#include "kit/kit.h"

static edgeauth_verifier verifier;
static edgeauth_grant grant;
static edgeauth_confirmation confirmation;

static void start_verifier(void)
{
    CHECK_OK(edgeauth_verifier_init(&verifier, &issuer.credentials, tick()));
    if (!issuer.credentials.is_clockless) {
        CHECK_OK(edgeauth_verifier_set_date(&verifier, tick(), date()));
    }
}

static edgeauth_status check_grant(const edgeauth_grant *checked)
{
    return edgeauth_verifier_check(&verifier, tick(), checked);
}

static edgeauth_status admit(uint8_t method, const char *path, const char *scope)
{
    return edgeauth_verifier_admit(&verifier, tick(), &grant, method, path, scope);
}

/* It also checks that a refusal leaves nothing behind. */
static edgeauth_status open_token(bytes encoded)
{
    edgeauth_buffer buffer = writable(encoded);
    edgeauth_status status = edgeauth_verifier_open(&verifier, tick(), buffer, &grant, &confirmation);
    if (status != EDGEAUTH_SUCCESS) {
        CHECK(is_zero(view(buffer)) && is_zero(BYTES_OF(confirmation)));
        CHECK_INT(admit(EDGEAUTH_GET, "/", "read"), EDGEAUTH_ERR_EXPIRED);
    }
    return status;
}

static const char *new_cnonce(void)
{
    uint8_t cnonce[EDGEAUTH_CNONCE_SIZE];
    CHECK_OK(edgeauth_verifier_cnonce(&verifier, tick(), cnonce));
    return format("39: h'%s'", hex(BYTES_OF(cnonce)));
}

static token mint_valid(void)
{
    return mint(issuer.credentials.is_clockless ? new_cnonce() : "");
}

/* Returns the status that ends the list's last block. */
static edgeauth_status revoke_list(bytes list, size_t block_size)
{
    edgeauth_list_reader reader = {0};
    edgeauth_status status = EDGEAUTH_NEED_MORE;
    for (size_t offset = 0; offset < list.length && status == EDGEAUTH_NEED_MORE; offset += block_size) {
        bytes block = slice(list, offset, block_size);
        do {
            status = edgeauth_verifier_revoke_next(&verifier, tick(), &reader, &block);
        } while (status == EDGEAUTH_SUCCESS);
    }
    CHECK(status == EDGEAUTH_NEED_MORE || is_zero(BYTES_OF(reader)));
    return status;
}

static void revoke(bytes list)
{
    CHECK_INT(revoke_list(list, list.length), EDGEAUTH_NEED_MORE);
}

typedef struct {
    const char *change;
    edgeauth_status want;
} claim_case;

static void check_claims(const char *base, const claim_case *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        case_name = cases[i].change;
        token key = mint("");
        bytes claims = cbor_change(valid_claims(&key), base);
        CHECK_INT(open_token(encrypt_claims(cbor_change(claims, cases[i].change), "", "")), cases[i].want);
        CHECK_OK(open_token(encrypt_claims(claims, "", "")));
    }
}

TEST(a_verifier_needs_a_key_that_suits_its_cipher)
{
    static const struct {
        uint32_t cipher;
        size_t key_size;
    } faulty[] = {{11, 16}, {256 + 10, 16}, {10, 32}, {31, 16}}, valid[] = {{10, 16}, {30, 16}, {31, 32}};
    for (size_t i = 0; i < COUNT(faulty); i++) {
        issuer.credentials.cipher = faulty[i].cipher;
        issuer.credentials.key = random_bytes(faulty[i].key_size);
        CHECK_INT(edgeauth_verifier_init(&verifier, &issuer.credentials, 0), EDGEAUTH_ERR_ARGUMENT);
    }
    for (size_t i = 0; i < COUNT(valid); i++) {
        issuer.credentials.cipher = valid[i].cipher;
        issuer.credentials.key = random_bytes(valid[i].key_size);
        start_verifier();
        token access = mint("");
        CHECK_OK(open_token(access.encoded));
        CHECK_BYTES(JOIN(confirmation.id, confirmation.secret), JOIN(access.key_id, access.secret));
        CHECK(!contains(BYTES_OF(grant), access.secret));
    }
    edgeauth_verifier_free(&verifier);
    CHECK(is_zero(BYTES_OF(verifier)));
    issuer.credentials.audience = ABSENT;
    CHECK_INT(edgeauth_verifier_init(&verifier, &issuer.credentials, 0), EDGEAUTH_ERR_ARGUMENT);
}

TEST(no_altered_or_cut_token_is_accepted)
{
    start_verifier();
    bytes valid = mint("").encoded;
    for (size_t bit = 0; bit < 8 * valid.length; bit++) {
        CHECK(open_token(flip_bit(valid, bit)) != EDGEAUTH_SUCCESS);
    }
    for (size_t length = 0; length < valid.length; length++) {
        CHECK_INT(open_token(slice(valid, 0, length)), EDGEAUTH_ERR_MALFORMED);
    }
    CHECK_INT(open_token(JOIN(valid, unhex("00"))), EDGEAUTH_ERR_MALFORMED);
    CHECK_INT(open_token(encrypt_claims(ABSENT, "", "")), EDGEAUTH_ERR_DECRYPTION);
    CHECK_OK(open_token(valid));
}

TEST(cose_headers_are_checked)
{
    const char *iv = format("5: h'%s'", hex(random_bytes(13)));
    const struct {
        const char *protected_change;
        const char *unprotected;
        edgeauth_status want;
    } cases[] = {
        {"1: 30", "", EDGEAUTH_ERR_DECRYPTION},
        {"1: undefined", "", EDGEAUTH_ERR_DECRYPTION},
        {"1: undefined", "1: 10", EDGEAUTH_ERR_MALFORMED},
        {"", "5: h'00000000000000000000000000', 1: 'a'", EDGEAUTH_ERR_MALFORMED},
        {"2: [99]", "", EDGEAUTH_ERR_UNSUPPORTED},
        {"6: h'01', 6: h'01'", "", EDGEAUTH_ERR_MALFORMED},
        {"", "6: h'01'", EDGEAUTH_ERR_UNSUPPORTED},
        {"5: undefined", "", EDGEAUTH_ERR_MALFORMED},
        {"5: h'000000000000000000000000'", "", EDGEAUTH_ERR_MALFORMED},
        {iv, iv, EDGEAUTH_ERR_MALFORMED},
        {format("4: h'%s'", hex(random_bytes(100))), "", EDGEAUTH_ERR_TOO_LARGE},
        {format("4: h'%s'", hex(random_bytes(64))), "", EDGEAUTH_SUCCESS},
        {"5: undefined", iv, EDGEAUTH_SUCCESS},
    };
    start_verifier();
    token key = mint("");
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%s | %s", cases[i].protected_change, cases[i].unprotected);
        bytes encoded = encrypt_claims(valid_claims(&key), cases[i].protected_change, cases[i].unprotected);
        CHECK_INT(open_token(encoded), cases[i].want);
    }
}

TEST(claims_are_checked)
{
    const char *longest_scope = hex(random_bytes(EDGEAUTH_MAX_SCOPE / 2));
    const claim_case cases[] = {
        {"1: 'https://other.example'", EDGEAUTH_ERR_WRONG_ISSUER},
        {"1: 'https://issuer.example'", EDGEAUTH_SUCCESS},
        {"3: 'lamps'", EDGEAUTH_ERR_AUDIENCE},
        {"3: 'lam'", EDGEAUTH_ERR_AUDIENCE},
        {"3: undefined", EDGEAUTH_ERR_AUDIENCE},
        {"3: ['fan']", EDGEAUTH_ERR_AUDIENCE},
        {"3: ['lamp', 1]", EDGEAUTH_ERR_AUDIENCE},
        {"3: ['fan', 'lamp', 'door']", EDGEAUTH_SUCCESS},
        {"4: undefined", EDGEAUTH_ERR_EXPIRED},
        {"4: undefined, 40: 60", EDGEAUTH_ERR_EXPIRED},
        {format("4: %u", date()), EDGEAUTH_ERR_EXPIRED},
        {format("4: %u", date() + 1), EDGEAUTH_SUCCESS},
        {"4: 4294967296", EDGEAUTH_SUCCESS},
        {"4: -1", EDGEAUTH_ERR_MALFORMED},
        {format("5: %u", date() + 31), EDGEAUTH_ERR_NOT_YET_VALID},
        {format("6: %u", date() + 31), EDGEAUTH_ERR_NOT_YET_VALID},
        {format("5: %u, 6: %u", date() + 30, date() + 30), EDGEAUTH_SUCCESS},
        {"5: 4294967296", EDGEAUTH_ERR_NOT_YET_VALID},
        {"8: undefined", EDGEAUTH_ERR_MALFORMED},
        {"9: 1", EDGEAUTH_ERR_MALFORMED},
        {"9: 'read', 9: 'write'", EDGEAUTH_ERR_MALFORMED},
        {format("9: '%sx'", longest_scope), EDGEAUTH_ERR_TOO_LARGE},
        {format("9: '%s'", longest_scope), EDGEAUTH_SUCCESS},
        {"9: <<[]>>", EDGEAUTH_ERR_MALFORMED},
        {"9: <<1, ['/a', 1]>>", EDGEAUTH_ERR_MALFORMED},
        {"9: <<[2], '/a', 1>>", EDGEAUTH_ERR_MALFORMED},
        {"9: <<[['/a']], 1>>", EDGEAUTH_ERR_MALFORMED},
        {"9: <<[[h'', 1]]>>", EDGEAUTH_ERR_MALFORMED},
        {"9: h'81 82 62 2f'", EDGEAUTH_ERR_MALFORMED},
        {"9: <<[['/a', 1], ['/b', -1]]>>", EDGEAUTH_ERR_MALFORMED},
        {"9: <<[['/a', 1]], 0>>", EDGEAUTH_ERR_MALFORMED},
    };
    start_verifier();
    check_claims("", cases, COUNT(cases));
}

TEST(a_token_needs_a_date_and_ends_at_its_exp)
{
    bytes valid = mint("").encoded;
    CHECK_OK(edgeauth_verifier_init(&verifier, &issuer.credentials, tick()));
    elapsed += 10 * SECOND;
    CHECK_INT(edgeauth_verifier_set_date(&verifier, tick(), 9), EDGEAUTH_ERR_ARGUMENT);
    CHECK_INT(open_token(valid), EDGEAUTH_ERR_NO_DATE);
    CHECK_INT(revoke_list(list_with(0, valid, 0), 64), EDGEAUTH_ERR_NO_DATE);
    CHECK_OK(edgeauth_verifier_set_date(&verifier, tick(), date()));
    CHECK_OK(open_token(valid));
    elapsed = LIFETIME * SECOND - 1;
    CHECK_OK(admit(EDGEAUTH_GET, "/", "read"));
    elapsed++;
    CHECK_INT(admit(EDGEAUTH_GET, "/", "read"), EDGEAUTH_ERR_EXPIRED);
}

TEST(no_time_runs_over_and_revives_a_token)
{
    start_verifier();
    CHECK_OK(open_token(mint("").encoded));
    CHECK_INT(edgeauth_verifier_check(&verifier, tick() - SECOND, &grant), EDGEAUTH_ERR_EXPIRED);
    for (int month = 0; month < 2000; month++) {
        elapsed += 30ULL * 24 * 3600 * SECOND;
        CHECK_INT(check_grant(&grant), EDGEAUTH_ERR_EXPIRED);
    }
}

TEST(clockless_claims_are_checked)
{
    issuer.credentials.is_clockless = true;
    start_verifier();
    const char *cnonce = new_cnonce();
    bytes value = cbor_lookup(cbor("{%s}", cnonce), 39);
    const claim_case cases[] = {
        {format("40: undefined, 4: %u", date() + 60), EDGEAUTH_ERR_EXPIRED},
        {"7: undefined", EDGEAUTH_ERR_EXPIRED},
        {"7: h'6c616d71 01'", EDGEAUTH_ERR_EXPIRED},
        {"7: h'6c616d70'", EDGEAUTH_ERR_EXPIRED},
        {"7: h'6c616d70 000000000000000001'", EDGEAUTH_ERR_EXPIRED},
        {"7: h'6c616d70 8000000000000000'", EDGEAUTH_ERR_EXPIRED},
        {"39: undefined", EDGEAUTH_ERR_CNONCE},
        {format("39: h'%s00'", hex(value)), EDGEAUTH_ERR_CNONCE},
        {format("39: h'%s'", hex(flip_bit(value, 24))), EDGEAUTH_ERR_CNONCE},
        {format("39: h'%s'", hex(flip_bit(value, 95))), EDGEAUTH_ERR_CNONCE},
    };
    check_claims(cnonce, cases, COUNT(cases));
    CHECK_INT(edgeauth_verifier_set_date(&verifier, tick(), date()), EDGEAUTH_ERR_ARGUMENT);
    start_verifier();
    CHECK_INT(open_token(mint(cnonce).encoded), EDGEAUTH_ERR_CNONCE);
}

TEST(exi_counts_from_the_cnonce_however_often_the_token_comes)
{
    issuer.credentials.is_clockless = true;
    start_verifier();
    elapsed = 100 * SECOND;
    token earlier = mint(format("%s, 40: 4294967295", new_cnonce()));
    token access = mint_valid();
    elapsed += LIFETIME * SECOND - 1;
    CHECK_INT(open_token(mint(format("%s, 40: undefined", new_cnonce())).encoded), EDGEAUTH_ERR_EXPIRED);
    CHECK_OK(open_token(earlier.encoded)); /* A token without exi has not expired those before it. */
    CHECK_OK(open_token(access.encoded));
    elapsed++;
    CHECK_INT(check_grant(&grant), EDGEAUTH_ERR_EXPIRED);
    CHECK_INT(open_token(access.encoded), EDGEAUTH_ERR_EXPIRED);
    CHECK_INT(open_token(earlier.encoded), EDGEAUTH_ERR_EXPIRED); /* It has a lower sequence number. */
    CHECK_OK(open_token(mint_valid().encoded));
}

TEST(scopes_allow_only_what_they_name)
{
    static const char aif[] = "<<[['/a', 5], ['/b?c', 64], ['/a', 8], ['/d', 4294967296], ['/e', 4294967297]]>>";
    static const struct {
        const char *granted;
        uint8_t method;
        const char *path;
        const char *needed;
        edgeauth_status want;
    } cases[] = {
        {"'read write'", EDGEAUTH_PUT, "/a", "write", EDGEAUTH_SUCCESS},
        {"'read write'", EDGEAUTH_PUT, "/a", "writ", EDGEAUTH_ERR_FORBIDDEN},
        {"'read write'", EDGEAUTH_PUT, "/a", NULL, EDGEAUTH_ERR_FORBIDDEN},
        {"'read  write'", EDGEAUTH_PUT, "/a", "", EDGEAUTH_ERR_FORBIDDEN},
        {"'read'", 0, "/a", "read", EDGEAUTH_ERR_METHOD},
        {"'read'", 33, "/a", "read", EDGEAUTH_ERR_METHOD},
        {"undefined", EDGEAUTH_GET, "/a", "read", EDGEAUTH_ERR_FORBIDDEN},
        {"'GET:/a x iPATCH:/a:b'", EDGEAUTH_GET, "/a", NULL, EDGEAUTH_SUCCESS},
        {"'GET:/a x iPATCH:/a:b'", EDGEAUTH_IPATCH, "/a:b", NULL, EDGEAUTH_SUCCESS},
        {"'GET:/a'", EDGEAUTH_PUT, "/a", NULL, EDGEAUTH_ERR_METHOD},
        {"'GET:/a'", EDGEAUTH_GET, "/a/b", NULL, EDGEAUTH_ERR_FORBIDDEN},
        {"'GET:/a'", EDGEAUTH_GET, "/a?b", NULL, EDGEAUTH_ERR_FORBIDDEN},
        {"'get:/a'", EDGEAUTH_GET, "/a", NULL, EDGEAUTH_ERR_FORBIDDEN},
        {aif, EDGEAUTH_GET, "/a", NULL, EDGEAUTH_SUCCESS},
        {aif, EDGEAUTH_DELETE, "/a", NULL, EDGEAUTH_SUCCESS},
        {aif, EDGEAUTH_POST, "/a", NULL, EDGEAUTH_ERR_METHOD},
        {aif, EDGEAUTH_IPATCH, "/b?c", NULL, EDGEAUTH_SUCCESS},
        {aif, EDGEAUTH_IPATCH, "/b", NULL, EDGEAUTH_ERR_FORBIDDEN},
        {aif, EDGEAUTH_GET, "/d", NULL, EDGEAUTH_ERR_FORBIDDEN}, /* Dynamic-GET is not GET. */
        {aif, EDGEAUTH_POST, "/e", NULL, EDGEAUTH_ERR_METHOD},
        {"<<[['/ read ', 1]]>>", EDGEAUTH_GET, "/a", "read", EDGEAUTH_ERR_FORBIDDEN},
    };
    start_verifier();
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%zu", i);
        CHECK_OK(open_token(mint(format("9: %s", cases[i].granted)).encoded));
        CHECK_INT(admit(cases[i].method, cases[i].path, cases[i].needed), cases[i].want);
    }
}

/* The claim 99 gives the tokens every length modulo 3, for base64url. */
TEST(a_list_revokes_in_blocks_of_any_size)
{
    for (size_t block_size = 1; block_size <= 40; block_size++) {
        start_verifier();
        token access = mint(format("99: h'%s'", hex(random_bytes(block_size))));
        CHECK_OK(open_token(access.encoded));
        CHECK_INT(revoke_list(list_with(1, access.encoded, 1), block_size), EDGEAUTH_NEED_MORE);
        CHECK_INT(admit(EDGEAUTH_GET, "/", "read"), EDGEAUTH_ERR_REVOKED);
        CHECK_INT(open_token(access.encoded), EDGEAUTH_ERR_REVOKED);
        CHECK_OK(open_token(mint("").encoded));
    }
}

TEST(a_revoked_token_is_known_in_every_encoding)
{
    bytes issued = mint("").encoded;
    CHECK_BYTES(slice(issued, 0, 5), unhex("d83d d0 83 52"));
    bytes header = slice(issued, 5, 18);
    bytes ciphertext = slice(issued, 26, SIZE_MAX);
    const bytes encodings[] = {
        issued,
        slice(issued, 2, SIZE_MAX),
        slice(issued, 3, SIZE_MAX),
        JOIN(unhex("d9003d d810 9803 5812"), header, unhex("b800 59"), big_endian(ciphertext.length, 2), ciphertext),
        cbor("61([h'%s', {4: h'01'}, h'%s'])", hex(header), hex(ciphertext)),
    };
    for (size_t listed = 0; listed < 2; listed++) { /* An issuer lists it with tag 61 or without. */
        for (size_t i = 0; i < COUNT(encodings); i++) {
            start_verifier();
            CHECK_OK(open_token(encodings[i]));
            revoke(list_with(0, encodings[listed], 0));
            CHECK_INT(open_token(encodings[i]), EDGEAUTH_ERR_REVOKED);
        }
    }
}

TEST(a_list_that_fits_refuses_no_other_token_however_often_it_comes)
{
    start_verifier();
    token revoked = mint("");
    token other = mint("");
    elapsed += 10 * SECOND;
    bytes list = list_with(0, revoked.encoded, EDGEAUTH_MAX_REVOKED - 1);
    revoke(list);
    revoke(list);
    CHECK_INT(open_token(revoked.encoded), EDGEAUTH_ERR_REVOKED);
    CHECK_OK(open_token(other.encoded));
}

TEST(a_forgotten_revocation_still_holds_even_within_its_second)
{
    for (int is_clockless = 0; is_clockless <= 1; is_clockless++) {
        issuer.credentials.is_clockless = is_clockless;
        start_verifier();
        token revoked = mint_valid();
        revoke(list_with(0, revoked.encoded, EDGEAUTH_MAX_REVOKED));
        CHECK_INT(open_token(revoked.encoded), EDGEAUTH_ERR_REVOKED);
        elapsed += SECOND;
        CHECK_OK(open_token(mint_valid().encoded));
    }
}

TEST(a_forgotten_revocation_still_holds_after_the_date_is_set_back)
{
    start_verifier();
    token revoked = mint("");
    revoke(list_with(0, revoked.encoded, EDGEAUTH_MAX_REVOKED));
    CHECK_OK(edgeauth_verifier_set_date(&verifier, tick(), date() - 10));
    revoke(list_with(0, text("another"), 0));
    CHECK_INT(open_token(revoked.encoded), EDGEAUTH_ERR_REVOKED);
}

TEST(a_list_that_cannot_be_read_is_reported)
{
    start_verifier();
    const char *digest = hex(random_bytes(32));
    CHECK_INT(revoke_list(cbor("{0: [h'02%s']}", digest), 64), EDGEAUTH_ERR_UNSUPPORTED);
    CHECK_INT(revoke_list(cbor("{0: [h'01%s00']}", digest), 64), EDGEAUTH_ERR_UNSUPPORTED);
    CHECK_INT(revoke_list(cbor("{0: ['\1%.32s']}", digest), 64), EDGEAUTH_ERR_UNSUPPORTED);
    CHECK_INT(revoke_list(unhex(format("a1 00 9f 5821 01%s ff", digest)), 64), EDGEAUTH_ERR_MALFORMED);
    revoke(cbor("{0: [h'01%s'], 2: 33}", digest));
}

TEST(a_verifier_reports_each_failure_of_psa)
{
    issuer.credentials.is_clockless = true;
    spy.failing_call = 1;
    CHECK_INT(edgeauth_verifier_init(&verifier, &issuer.credentials, 0), EDGEAUTH_ERR_CRYPTO);
    start_verifier();
    bytes valid = mint_valid().encoded;
    unsigned before = spy.calls;
    CHECK_OK(open_token(valid));
    for (unsigned call = spy.calls - before; call > 0; call--) {
        spy.failing_call = spy.calls + call;
        CHECK_INT(open_token(valid), EDGEAUTH_ERR_CRYPTO);
    }
    CHECK_OK(open_token(valid));
}
