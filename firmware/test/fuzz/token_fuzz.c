/* Tokens. The first byte says whether the rest is a whole token, or a part that is put into a valid one. */
#include "fuzz.h"

enum {
    TOKEN,
    CLAIMS,
    CLOCKLESS_CLAIMS,
    AIF,
    TEXT_SCOPE,
    KINDS
};

static edgeauth_verifier verifier;

static void start_verifier(bool is_clockless)
{
    seed_random(1);
    issuer.credentials.is_clockless = is_clockless;
    CHECK_OK(edgeauth_verifier_init(&verifier, &issuer.credentials, tick()));
    CHECK(is_clockless || edgeauth_verifier_set_date(&verifier, tick(), date()) == EDGEAUTH_SUCCESS);
}

void add_seeds(void)
{
    start_verifier(false);
    token key = mint("");
    add_seed(JOIN(big_endian(TOKEN, 1), key.encoded));
    add_seed(JOIN(big_endian(CLAIMS, 1), valid_claims(&key)));
    add_seed(JOIN(big_endian(CLAIMS, 1), cbor_change(valid_claims(&key), "1: '', 3: ['a', 'lamp'], 8: {3: h'01'}")));
    add_seed(JOIN(big_endian(AIF, 1), cbor("[['/lamp', 5], ['/fan', 4294967296]]")));
    add_seed(JOIN(big_endian(TEXT_SCOPE, 1), text("write GET:/lamp iPATCH:/fan")));

    start_verifier(true);
    uint8_t cnonce[EDGEAUTH_CNONCE_SIZE];
    CHECK_OK(edgeauth_verifier_cnonce(&verifier, tick(), cnonce));
    bytes claims = cbor_change(valid_claims(&key), format("39: h'%s'", hex(BYTES_OF(cnonce))));
    add_seed(JOIN(big_endian(CLOCKLESS_CLAIMS, 1), claims));
}

static bytes token_from(int kind, bytes part)
{
    if (kind == TOKEN) {
        return part;
    }
    if (kind == CLAIMS || kind == CLOCKLESS_CLAIMS) {
        return encrypt_claims(part, "", "");
    }
    bytes others = cbor("{3: 'lamp', 4: 4000000000, 8: {3: h'01'}, 9: 0}");
    bytes head = JOIN(unhex(kind == AIF ? "59" : "79"), big_endian(part.length, 2));
    return encrypt_claims(JOIN(slice(others, 0, others.length - 1), head, part), "", "");
}

void run_input(bytes input)
{
    int kind = (int)(number_of(slice(input, 0, 1)) % KINDS);
    bytes part = slice(input, 1, SIZE_MAX);
    start_verifier(kind == CLOCKLESS_CLAIMS);
    edgeauth_buffer encoded = writable(token_from(kind, part));
    edgeauth_grant grant;
    edgeauth_confirmation key;
    bool is_accepted = edgeauth_verifier_open(&verifier, tick(), encoded, &grant, &key) == EDGEAUTH_SUCCESS;
    bool is_admitted =
        edgeauth_verifier_admit(&verifier, tick(), &grant, EDGEAUTH_GET, "/lamp", "read") == EDGEAUTH_SUCCESS;
    if (!is_accepted) {
        CHECK(is_zero(view(encoded)) && !is_admitted);
        return;
    }
    check_within(key.id, view(encoded));
    check_within(key.secret, view(encoded));
    bytes plaintext = kind == TOKEN ? view(encoded) : part;
    CHECK(kind >= AIF || contains(plaintext, text("lamp")));
    CHECK(!is_admitted || contains(plaintext, text("/lamp")) || contains(plaintext, text("read")));
}
