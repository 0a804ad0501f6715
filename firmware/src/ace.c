/* The messages of ACE (RFC 9200) and of its OSCORE profile (RFC 9203). */
#include "ace.h"

#include "cbor.h"
#include "crypto.h"

/* Parameters (RFC 9200, tables 1 and 5; RFC 9203, section 9.3). */
enum {
    ACCESS_TOKEN = 1,
    HINT_AS = 1,
    EXPIRES_IN = 2,
    REQ_CNF = 4,
    AUDIENCE = 5,
    CNF = 8,
    SCOPE = 9,
    ERROR_DESCRIPTION = 31,
    ACE_PROFILE = 38,
    CNONCE = 39,
    NONCE1 = 40,
    NONCE2 = 42,
    CLIENT_RECIPIENT_ID = 43,
    SERVER_RECIPIENT_ID = 44
};

/* The members of cnf. */
enum {
    CNF_COSE_KEY = 1,
    CNF_KID = 3,
    CNF_OSC = 4
};

#define KEY_TYPE_SYMMETRIC 4
#define HMAC_256_256 5
#define MIN_SECRET_SIZE 16

/* Enough for a salt of 32 bytes and two nonces of 16. */
#define MAX_MASTER_SALT_SIZE 68

/* A field describes a member of a message struct: an edgeauth_bytes that is a string in the message's map. */
typedef struct {
    int8_t label;
    uint8_t type;
    uint8_t offset;
} field;

#define MAX_FIELDS 4

static const field upload_fields[] = {
    {ACCESS_TOKEN, EA_CBOR_BYTES, offsetof(edgeauth_upload, token)},
    {NONCE1, EA_CBOR_BYTES, offsetof(edgeauth_upload, nonce1)},
    {CLIENT_RECIPIENT_ID, EA_CBOR_BYTES, offsetof(edgeauth_upload, client_recipient_id)},
};

static const field receipt_fields[] = {
    {NONCE2, EA_CBOR_BYTES, offsetof(edgeauth_receipt, nonce2)},
    {SERVER_RECIPIENT_ID, EA_CBOR_BYTES, offsetof(edgeauth_receipt, server_recipient_id)},
};

static const field hints_fields[] = {
    {HINT_AS, EA_CBOR_TEXT, offsetof(edgeauth_hints, token_url)},
    {AUDIENCE, EA_CBOR_TEXT, offsetof(edgeauth_hints, audience)},
    {ERROR_DESCRIPTION, EA_CBOR_TEXT, offsetof(edgeauth_hints, error_description)},
    {CNONCE, EA_CBOR_BYTES, offsetof(edgeauth_hints, cnonce)},
};

static edgeauth_status parse_fields(edgeauth_bytes payload, const field *fields, size_t count, void *message)
{
    int8_t labels[MAX_FIELDS];
    edgeauth_bytes items[MAX_FIELDS];
    for (size_t i = 0; i < count; i++) {
        labels[i] = fields[i].label;
    }
    bool is_valid = ea_cbor_map(payload, labels, count, items) >= 0;
    for (size_t i = 0; i < count; i++) {
        edgeauth_bytes *member = (void *)((uint8_t *)message + fields[i].offset);
        *member = EA_ABSENT;
        is_valid = is_valid && ea_cbor_string(items[i], fields[i].type, member);
    }
    return is_valid ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

/* Starts a map whose size is not known yet. finish_map writes the size into this first byte. */
static ea_writer begin_map(edgeauth_buffer buffer)
{
    ea_writer out = ea_writer_on(buffer);
    ea_put_byte(&out, 0);
    return out;
}

static edgeauth_status finish_map(ea_writer *out, size_t entries, size_t *length)
{
    *length = ea_written(out).length;
    if (!ea_fits(out)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    out->length = 0;
    ea_cbor_put_head(out, EA_CBOR_MAP, (uint32_t)entries);
    return EDGEAUTH_SUCCESS;
}

/* Writes an entry unless value is absent, and returns how many it wrote. */
static size_t put_entry(ea_writer *out, int8_t label, uint8_t type, edgeauth_bytes value)
{
    if (value.data == NULL) {
        return 0;
    }
    ea_cbor_put_head(out, EA_CBOR_UNSIGNED, (uint32_t)label);
    ea_cbor_put_string(out, type, value);
    return 1;
}

static edgeauth_status encode_fields(const void *message, const field *fields, size_t count, edgeauth_buffer buffer,
                                     size_t *length)
{
    ea_writer out = begin_map(buffer);
    size_t entries = 0;
    for (size_t i = 0; i < count; i++) {
        const edgeauth_bytes *member = (const void *)((const uint8_t *)message + fields[i].offset);
        entries += put_entry(&out, fields[i].label, fields[i].type, *member);
    }
    return finish_map(&out, entries, length);
}

edgeauth_status edgeauth_upload_encode(const edgeauth_upload *upload, edgeauth_buffer out, size_t *length)
{
    return encode_fields(upload, upload_fields, EA_COUNT(upload_fields), out, length);
}

edgeauth_status edgeauth_upload_parse(edgeauth_bytes payload, edgeauth_upload *upload)
{
    edgeauth_status status = parse_fields(payload, upload_fields, EA_COUNT(upload_fields), upload);
    return upload->token.data == NULL ? EDGEAUTH_ERR_MALFORMED : status;
}

edgeauth_status edgeauth_receipt_encode(const edgeauth_receipt *receipt, edgeauth_buffer out, size_t *length)
{
    return encode_fields(receipt, receipt_fields, EA_COUNT(receipt_fields), out, length);
}

edgeauth_status edgeauth_receipt_parse(edgeauth_bytes payload, edgeauth_receipt *receipt)
{
    edgeauth_status status = parse_fields(payload, receipt_fields, EA_COUNT(receipt_fields), receipt);
    bool is_complete = receipt->nonce2.length > 0 && receipt->server_recipient_id.data != NULL;
    return is_complete ? status : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_hints_encode(const edgeauth_hints *hints, edgeauth_buffer out, size_t *length)
{
    return encode_fields(hints, hints_fields, EA_COUNT(hints_fields), out, length);
}

edgeauth_status edgeauth_hints_parse(edgeauth_bytes payload, edgeauth_hints *hints)
{
    return parse_fields(payload, hints_fields, EA_COUNT(hints_fields), hints);
}

edgeauth_status edgeauth_token_request_encode(const edgeauth_token_request *request, edgeauth_buffer out,
                                              size_t *length)
{
    ea_writer map = begin_map(out);
    size_t entries = 0;
    if (request->key_id.data != NULL) {
        ea_cbor_put_head(&map, EA_CBOR_UNSIGNED, REQ_CNF);
        ea_cbor_put_head(&map, EA_CBOR_MAP, 1);
        entries += put_entry(&map, CNF_KID, EA_CBOR_BYTES, request->key_id);
    }
    entries += put_entry(&map, AUDIENCE, EA_CBOR_TEXT, request->audience);
    entries += put_entry(&map, SCOPE, EA_CBOR_TEXT, request->scope);
    if (request->profile != 0) {
        ea_cbor_put_head(&map, EA_CBOR_UNSIGNED, ACE_PROFILE);
        ea_cbor_put_head(&map, EA_CBOR_UNSIGNED, request->profile);
        entries++;
    }
    entries += put_entry(&map, CNONCE, EA_CBOR_BYTES, request->cnonce);
    return finish_map(&map, entries, length);
}

edgeauth_status edgeauth_token_response_parse(edgeauth_bytes payload, edgeauth_token_response *response)
{
    static const int8_t labels[] = {ACCESS_TOKEN, EXPIRES_IN, CNF};
    edgeauth_bytes items[EA_COUNT(labels)];
    *response = (edgeauth_token_response){0};
    if (ea_cbor_map(payload, labels, EA_COUNT(labels), items) < 0 ||
        !ea_cbor_string(items[0], EA_CBOR_BYTES, &response->token) ||
        !ea_cbor_unsigned(items[1], &response->expires_in)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    /* A client must not use a key whose lifetime it does not know (RFC 9200, section 5.10.4). */
    if (response->token.length == 0 || response->expires_in == 0) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    return items[2].data == NULL ? EDGEAUTH_SUCCESS : ea_confirmation_parse(items[2], &response->confirmation);
}

edgeauth_status ea_symmetric_key_parse(edgeauth_bytes item, edgeauth_confirmation *key)
{
    enum {
        KTY,
        KID,
        K
    };
    static const int8_t labels[] = {[KTY] = 1, [KID] = 2, [K] = -1};
    edgeauth_bytes items[EA_COUNT(labels)];
    uint32_t type = 0;
    if (ea_cbor_map(item, labels, EA_COUNT(labels), items) < 0 || !ea_cbor_unsigned(items[KTY], &type)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (type != KEY_TYPE_SYMMETRIC) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    *key = (edgeauth_confirmation){.kind = EDGEAUTH_CNF_PSK};
    if (!ea_cbor_string(items[KID], EA_CBOR_BYTES, &key->id) ||
        !ea_cbor_string(items[K], EA_CBOR_BYTES, &key->secret)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    return key->secret.length >= MIN_SECRET_SIZE ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

/* Reports whether an optional item is absent, or is the number that its absence stands for. */
static bool is_default(edgeauth_bytes item, uint32_t expected)
{
    uint32_t number = expected;
    return ea_cbor_unsigned(item, &number) && number == expected;
}

static edgeauth_status parse_input_material(edgeauth_bytes item, edgeauth_confirmation *material)
{
    enum {
        ID,
        VERSION,
        MS,
        HKDF,
        ALG,
        SALT,
        CONTEXT_ID
    };
    static const int8_t labels[] = {ID, VERSION, MS, HKDF, ALG, SALT, CONTEXT_ID};
    edgeauth_bytes items[EA_COUNT(labels)];
    int unknown = ea_cbor_map(item, labels, EA_COUNT(labels), items);
    if (unknown != 0 || !ea_cbor_string(items[ID], EA_CBOR_BYTES, &material->id) ||
        !ea_cbor_string(items[MS], EA_CBOR_BYTES, &material->secret) ||
        !ea_cbor_string(items[SALT], EA_CBOR_BYTES, &material->salt) ||
        !ea_cbor_string(items[CONTEXT_ID], EA_CBOR_BYTES, &material->id_context)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (material->id.length == 0 || material->secret.length < MIN_SECRET_SIZE) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (!is_default(items[VERSION], 1) || !is_default(items[HKDF], HMAC_256_256) ||
        !is_default(items[ALG], EA_AES_CCM_16_64_128)) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    material->kind = EDGEAUTH_CNF_OSCORE;
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_confirmation_parse(edgeauth_bytes item, edgeauth_confirmation *confirmation)
{
    *confirmation = (edgeauth_confirmation){0};
    size_t entries;
    ea_cbor_head label;
    if (!ea_cbor_read_count(&item, EA_CBOR_MAP, &entries) || !ea_cbor_read_head(&item, &label)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (entries != 1 || label.type != EA_CBOR_UNSIGNED) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (label.argument == CNF_OSC) {
        return parse_input_material(item, confirmation);
    }
    if (label.argument == CNF_COSE_KEY) {
        return ea_symmetric_key_parse(item, confirmation);
    }
    if (label.argument != CNF_KID) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    confirmation->kind = EDGEAUTH_CNF_KEY_ID;
    bool has_id = ea_cbor_string(item, EA_CBOR_BYTES, &confirmation->id) && confirmation->id.length > 0;
    return has_id ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_master_salt(edgeauth_bytes salt, edgeauth_bytes nonce1, edgeauth_bytes nonce2,
                                     edgeauth_buffer out, size_t *length)
{
    ea_writer writer = ea_writer_on(out);
    ea_cbor_put_string(&writer, EA_CBOR_BYTES, salt);
    ea_cbor_put_string(&writer, EA_CBOR_BYTES, nonce1);
    ea_cbor_put_string(&writer, EA_CBOR_BYTES, nonce2);
    *length = ea_written(&writer).length;
    return ea_fits(&writer) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE;
}

edgeauth_status ea_profile_derive(ea_oscore *context, bool is_client, const edgeauth_confirmation *material,
                                  const edgeauth_upload *upload, const edgeauth_receipt *receipt)
{
    uint8_t salt[MAX_MASTER_SALT_SIZE];
    size_t length;
    edgeauth_status status =
        edgeauth_master_salt(material->salt, upload->nonce1, receipt->nonce2, EA_BUFFER(salt), &length);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    ea_oscore_input input = {
        .master_secret = material->secret,
        .master_salt = {salt, length},
        .id_context = material->id_context,
        .sender_id = is_client ? receipt->server_recipient_id : upload->client_recipient_id,
        .recipient_id = is_client ? upload->client_recipient_id : receipt->server_recipient_id,
    };
    return ea_oscore_derive(context, &input);
}
