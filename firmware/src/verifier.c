/* The decisions about a token: its issuer, lifetime, audience, revocation and scope.
 *
 * A verifier has one time, in seconds. That is the date, or for a clockless verifier the time since it started.
 *
 * A clockless verifier puts its time into each cnonce, with a MAC under a key that it draws when it starts. A token
 * is made after its cnonce, so its lifetime (exi) counts from the time in the cnonce. For example, a cnonce is given
 * out at 100 s, and a token with that cnonce and an exi of 3600 arrives at 103 s. The token expires at 3700 s, however
 * often it is uploaded, and is refused after a restart. So no countdown has to be stored, and none can start twice. */
#include "cbor.h"
#include "crypto.h"
#include "scope.h"
#include "token.h"

/* The seconds by which the issuer's clock may be ahead of ours. */
#define MAX_CLOCK_SKEW 30U

#define CNONCE_TIME_SIZE 4

/* A hash on the revocation list is the number of its algorithm, and then the digest (RFC 6920, section 6). */
#define NAMED_HASH_SIZE (1 + EA_SHA256_SIZE)
#define NAMED_HASH_SHA256 1

static uint32_t add_seconds(uint32_t time, uint32_t seconds)
{
    return seconds > UINT32_MAX - time ? UINT32_MAX : time + seconds;
}

static uint32_t time_of(const edgeauth_verifier *verifier)
{
    return add_seconds(verifier->date_at_start, verifier->clock.seconds);
}

edgeauth_status edgeauth_verifier_init(edgeauth_verifier *verifier, const edgeauth_credentials *credentials,
                                       uint32_t now)
{
    *verifier = (edgeauth_verifier){.credentials = credentials, .clock.tick = now};
    uint32_t cipher = credentials->cipher;
    bool is_supported =
        cipher == EA_AES_CCM_16_64_128 || cipher == EA_AES_CCM_16_128_128 || cipher == EA_AES_CCM_16_128_256;
    if (!is_supported || credentials->key.length != ea_key_size((uint8_t)cipher) || credentials->audience.length == 0) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    return ea_random(verifier->cnonce_key, sizeof verifier->cnonce_key);
}

void edgeauth_verifier_free(edgeauth_verifier *verifier)
{
    ea_wipe(verifier, sizeof *verifier);
}

edgeauth_status edgeauth_verifier_set_date(edgeauth_verifier *verifier, uint32_t now, uint32_t date)
{
    ea_clock_advance(&verifier->clock, now);
    if (verifier->credentials->is_clockless || date < verifier->clock.seconds) {
        return EDGEAUTH_ERR_ARGUMENT;
    }
    verifier->date_at_start = date - verifier->clock.seconds;
    verifier->has_date = true;
    return EDGEAUTH_SUCCESS;
}

static edgeauth_status write_cnonce(const edgeauth_verifier *verifier, uint32_t time, uint8_t *cnonce)
{
    ea_writer out;
    ea_writer_init(&out, cnonce, EDGEAUTH_CNONCE_SIZE);
    ea_put_number(&out, time, CNONCE_TIME_SIZE);
    uint8_t mac[EA_SHA256_SIZE];
    edgeauth_status status =
        ea_hmac(&EA_BYTES(verifier->cnonce_key, sizeof verifier->cnonce_key), cnonce, out.length, mac);
    ea_put(&out, mac, EDGEAUTH_CNONCE_SIZE - CNONCE_TIME_SIZE);
    return status;
}

edgeauth_status edgeauth_verifier_cnonce(edgeauth_verifier *verifier, uint32_t now,
                                         uint8_t cnonce[EDGEAUTH_CNONCE_SIZE])
{
    ea_clock_advance(&verifier->clock, now);
    return write_cnonce(verifier, time_of(verifier), cnonce);
}

/* Checks a cnonce, and returns the time at which it was given out. */
static edgeauth_status read_cnonce(const edgeauth_verifier *verifier, const edgeauth_bytes *cnonce, uint32_t *time)
{
    if (cnonce->length != EDGEAUTH_CNONCE_SIZE) {
        return EDGEAUTH_ERR_CNONCE;
    }
    *time = ea_number(cnonce->data, CNONCE_TIME_SIZE);
    uint8_t expected[EDGEAUTH_CNONCE_SIZE];
    edgeauth_status status = write_cnonce(verifier, *time, expected);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return ea_equal(cnonce, expected, sizeof expected) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_CNONCE;
}

/* A token with exi has a cti of the audience and a sequence number. When one has expired, so have all with a lower
 * number (RFC 9200, section 5.10.3). */
static edgeauth_status read_countdown(const edgeauth_verifier *verifier, const ea_claims *claims, edgeauth_grant *grant)
{
    const edgeauth_bytes *audience = &verifier->credentials->audience;
    const size_t sequence_size = sizeof grant->state.sequence;
    edgeauth_bytes number = claims->id;
    const uint8_t *prefix = ea_take(&number, audience->length);
    bool has_prefix = prefix != NULL && ea_equal(audience, prefix, audience->length);
    if (claims->expires_in == 0 || !has_prefix || number.length == 0 || number.length > sequence_size) {
        return EDGEAUTH_ERR_EXPIRED;
    }
    edgeauth_status status = read_cnonce(verifier, &claims->cnonce, &grant->state.issued);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    grant->state.expires = add_seconds(grant->state.issued, claims->expires_in);
    memcpy(grant->state.sequence + sequence_size - number.length, number.data, number.length);
    bool is_below_floor = memcmp(grant->state.sequence, verifier->sequence_floor, sequence_size) < 0;
    return is_below_floor || grant->state.sequence[0] > INT8_MAX ? EDGEAUTH_ERR_EXPIRED : EDGEAUTH_SUCCESS;
}

static edgeauth_status read_dates(const edgeauth_verifier *verifier, const ea_claims *claims, edgeauth_grant *grant)
{
    if (!verifier->has_date) {
        return EDGEAUTH_ERR_NO_DATE;
    }
    uint32_t latest_start = add_seconds(time_of(verifier), MAX_CLOCK_SKEW);
    if (claims->not_before > latest_start || claims->issued_at > latest_start) {
        return EDGEAUTH_ERR_NOT_YET_VALID;
    }
    grant->state.issued = claims->issued_at;
    grant->state.expires = claims->expires;
    return EDGEAUTH_SUCCESS;
}

static bool is_revoked(const edgeauth_verifier *verifier, const uint8_t *hash)
{
    for (size_t i = 0; i < EDGEAUTH_MAX_REVOKED && i < verifier->revocations; i++) {
        if (memcmp(verifier->revoked[i], hash, EDGEAUTH_TOKEN_HASH_SIZE) == 0) {
            return true;
        }
    }
    return false;
}

edgeauth_status edgeauth_verifier_check(edgeauth_verifier *verifier, uint32_t now, const edgeauth_grant *grant)
{
    ea_clock_advance(&verifier->clock, now);
    if (time_of(verifier) >= grant->state.expires) {
        if (memcmp(grant->state.sequence, verifier->sequence_floor, sizeof verifier->sequence_floor) > 0) {
            memcpy(verifier->sequence_floor, grant->state.sequence, sizeof verifier->sequence_floor);
        }
        return EDGEAUTH_ERR_EXPIRED;
    }
    if (is_revoked(verifier, grant->state.hashes[0]) || is_revoked(verifier, grant->state.hashes[1])) {
        return EDGEAUTH_ERR_REVOKED;
    }
    return EDGEAUTH_SUCCESS;
}

/* A token without a scope allows nothing. */
static edgeauth_status keep_scope(edgeauth_bytes *item, edgeauth_grant *grant)
{
    if (item->data == NULL) {
        return EDGEAUTH_SUCCESS;
    }
    uint32_t length;
    int type = ea_cbor_read_head(item, &length);
    if (type != EA_CBOR_TEXT && type != EA_CBOR_BYTES) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (item->length > sizeof grant->state.scope) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    memcpy(grant->state.scope, item->data, item->length);
    grant->state.scope_length = (uint16_t)item->length;
    grant->state.is_aif = type == EA_CBOR_BYTES;
    bool is_malformed = ea_scope_check(grant, EDGEAUTH_GET, "/", NULL) == EDGEAUTH_ERR_MALFORMED;
    return is_malformed ? EDGEAUTH_ERR_MALFORMED : EDGEAUTH_SUCCESS;
}

/* Checks the claims in the order of RFC 9200, section 5.10.1.1, and fills in the grant. */
static edgeauth_status check_claims(edgeauth_verifier *verifier, uint32_t now, const edgeauth_bytes *encoded,
                                    edgeauth_grant *grant, edgeauth_confirmation *confirmation)
{
    const edgeauth_credentials *credentials = verifier->credentials;
    ea_claims claims;
    edgeauth_status status = ea_claims_parse(encoded, &claims, confirmation);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (claims.issuer.length > 0 && !ea_equal_bytes(&claims.issuer, &credentials->issuer)) {
        return EDGEAUTH_ERR_WRONG_ISSUER;
    }
    status =
        credentials->is_clockless ? read_countdown(verifier, &claims, grant) : read_dates(verifier, &claims, grant);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    status = edgeauth_verifier_check(verifier, now, grant);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (grant->state.issued < verifier->issued_floor) {
        return EDGEAUTH_ERR_REVOKED;
    }
    if (!ea_claims_have_audience(&claims, &credentials->audience)) {
        return EDGEAUTH_ERR_AUDIENCE;
    }
    return keep_scope(&claims.scope, grant);
}

static edgeauth_status open_token(edgeauth_verifier *verifier, uint32_t now, edgeauth_buffer token,
                                  edgeauth_grant *grant, edgeauth_confirmation *confirmation)
{
    edgeauth_status status = ea_token_decrypt(verifier->credentials, &token, grant->state.hashes);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return check_claims(verifier, now, &EA_BYTES(token.data, token.size), grant, confirmation);
}

edgeauth_status edgeauth_verifier_open(edgeauth_verifier *verifier, uint32_t now, edgeauth_buffer token,
                                       edgeauth_grant *grant, edgeauth_confirmation *confirmation)
{
    ea_clock_advance(&verifier->clock, now);
    memset(grant, 0, sizeof *grant);
    edgeauth_status status = open_token(verifier, now, token, grant, confirmation);
    if (status != EDGEAUTH_SUCCESS) {
        memset(grant, 0, sizeof *grant);
        memset(confirmation, 0, sizeof *confirmation);
        ea_wipe(token.data, token.size);
    }
    return status;
}

edgeauth_status edgeauth_verifier_admit(edgeauth_verifier *verifier, uint32_t now, const edgeauth_grant *grant,
                                        uint8_t method, const char *path, const char *scope)
{
    edgeauth_status status = edgeauth_verifier_check(verifier, now, grant);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return ea_scope_check(grant, method, path, scope);
}

/* Stores a hash in place of the oldest. The token of a hash that is forgotten was issued in this second at the
 * latest, so from then on no token that is as old is accepted. Its client, unless it has been removed, simply gets a
 * new one. If the issuer's clock is ahead of ours, a token that was revoked within that skew passes until the list
 * comes again. */
static void revoke(edgeauth_verifier *verifier, const uint8_t *hash)
{
    if (is_revoked(verifier, hash)) {
        return;
    }
    if (verifier->revocations >= EDGEAUTH_MAX_REVOKED && time_of(verifier) >= verifier->issued_floor) {
        verifier->issued_floor = add_seconds(time_of(verifier), 1);
    }
    memcpy(verifier->revoked[verifier->revocations % EDGEAUTH_MAX_REVOKED], hash, EDGEAUTH_TOKEN_HASH_SIZE);
    verifier->revocations++;
}

/* Takes one byte between two hashes. The list has no strings but its hashes, so its maps and arrays can be skipped
 * head by head, with no need to know where they end. */
static edgeauth_status read_head_byte(edgeauth_list_reader *reader, uint8_t byte)
{
    reader->state.head[reader->state.head_length] = byte;
    reader->state.head_length++;
    edgeauth_bytes bytes = {reader->state.head, reader->state.head_length};
    uint32_t argument;
    int type = ea_cbor_read_head(&bytes, &argument);
    if (type < 0) {
        bool may_be_incomplete = reader->state.head_length < sizeof reader->state.head;
        return may_be_incomplete ? EDGEAUTH_NEED_MORE : EDGEAUTH_ERR_MALFORMED;
    }
    reader->state.head_length = 0;
    if (type == EA_CBOR_BYTES && argument == NAMED_HASH_SIZE) {
        reader->state.hash_bytes_left = NAMED_HASH_SIZE;
        return EDGEAUTH_NEED_MORE;
    }
    return type == EA_CBOR_BYTES || type == EA_CBOR_TEXT ? EDGEAUTH_ERR_UNSUPPORTED : EDGEAUTH_NEED_MORE;
}

/* Takes one byte of a hash, and returns EDGEAUTH_SUCCESS for its last. */
static edgeauth_status read_hash_byte(edgeauth_list_reader *reader, uint8_t byte)
{
    size_t position = (size_t)NAMED_HASH_SIZE - reader->state.hash_bytes_left;
    reader->state.hash_bytes_left--;
    if (position == 0) {
        return byte == NAMED_HASH_SHA256 ? EDGEAUTH_NEED_MORE : EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (position <= EDGEAUTH_TOKEN_HASH_SIZE) {
        reader->state.hash[position - 1] = byte;
    }
    return reader->state.hash_bytes_left == 0 ? EDGEAUTH_SUCCESS : EDGEAUTH_NEED_MORE;
}

edgeauth_status edgeauth_verifier_revoke_next(edgeauth_verifier *verifier, uint32_t now, edgeauth_list_reader *reader,
                                              edgeauth_bytes *block)
{
    ea_clock_advance(&verifier->clock, now);
    if (!verifier->credentials->is_clockless && !verifier->has_date) { /* revoke could not date what it forgets. */
        return EDGEAUTH_ERR_NO_DATE;
    }
    edgeauth_status status = EDGEAUTH_NEED_MORE;
    while (status == EDGEAUTH_NEED_MORE && block->length > 0) {
        uint8_t byte = *ea_take(block, 1);
        bool is_in_hash = reader->state.hash_bytes_left > 0;
        status = is_in_hash ? read_hash_byte(reader, byte) : read_head_byte(reader, byte);
    }
    if (status == EDGEAUTH_SUCCESS) {
        revoke(verifier, reader->state.hash);
    }
    if (status < EDGEAUTH_SUCCESS) {
        memset(reader, 0, sizeof *reader);
    }
    return status;
}
