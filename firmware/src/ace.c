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

static const ea_field upload_fields[] = {
    {ACCESS_TOKEN, EA_CBOR_BYTES, offsetof(edgeauth_upload, token)},
    {NONCE1, EA_CBOR_BYTES, offsetof(edgeauth_upload, nonce1)},
    {CLIENT_RECIPIENT_ID, EA_CBOR_BYTES, offsetof(edgeauth_upload, client_recipient_id)},
    {.type = EA_CBOR_END},
};

static const ea_field receipt_fields[] = {
    {NONCE2, EA_CBOR_BYTES, offsetof(edgeauth_receipt, nonce2)},
    {SERVER_RECIPIENT_ID, EA_CBOR_BYTES, offsetof(edgeauth_receipt, server_recipient_id)},
    {.type = EA_CBOR_END},
};

static const ea_field hints_fields[] = {
    {HINT_AS, EA_CBOR_TEXT, offsetof(edgeauth_hints, token_url)},
    {AUDIENCE, EA_CBOR_TEXT, offsetof(edgeauth_hints, audience)},
    {ERROR_DESCRIPTION, EA_CBOR_TEXT, offsetof(edgeauth_hints, error_description)},
    {CNONCE, EA_CBOR_BYTES, offsetof(edgeauth_hints, cnonce)},
    {.type = EA_CBOR_END},
};

/* Writes a map of the members of message that are present, which a number is unless it is 0. The one field that is a
 * map is req_cnf, whose member is the kid in it. */
static void put_map(ea_writer *out, const ea_field *fields, const void *message)
{
    size_t start = out->length;
    ea_cbor_put_head(out, EA_CBOR_MAP, 0);
    for (const ea_field *field = fields; field->type != EA_CBOR_END; field++) {
        const void *member = (const uint8_t *)message + field->offset;
        const uint32_t *number = member;
        const edgeauth_bytes *string = member;
        if (field->type == EA_CBOR_UNSIGNED ? *number == 0 : string->data == NULL) {
            continue;
        }
        if (ea_fits(out)) {
            out->data[start]++; /* The head of a small map ends in its number of entries. */
        }
        ea_cbor_put_head(out, EA_CBOR_UNSIGNED, (uint32_t)field->label);
        if (field->type == EA_CBOR_UNSIGNED) {
            ea_cbor_put_head(out, EA_CBOR_UNSIGNED, *number);
        } else if (field->type == EA_CBOR_MAP) {
            ea_cbor_put_head(out, EA_CBOR_MAP, 1);
            ea_cbor_put_head(out, EA_CBOR_UNSIGNED, CNF_KID);
            ea_cbor_put_bytes(out, string);
        } else {
            ea_cbor_put_string(out, field->type, string->data, string->length);
        }
    }
}

static edgeauth_status encode(const void *message, const ea_field *fields, const edgeauth_buffer *buffer,
                              size_t *length)
{
    ea_writer out;
    ea_writer_init(&out, buffer->data, buffer->size);
    put_map(&out, fields, message);
    *length = ea_fits(&out) ? out.length : 0;
    return ea_fits(&out) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE;
}

void ea_upload_put(ea_writer *out, const edgeauth_upload *upload)
{
    put_map(out, upload_fields, upload);
}

edgeauth_status edgeauth_upload_encode(const edgeauth_upload *upload, edgeauth_buffer out, size_t *length)
{
    return encode(upload, upload_fields, &out, length);
}

edgeauth_status edgeauth_upload_parse(edgeauth_bytes payload, edgeauth_upload *upload)
{
    memset(upload, 0, sizeof *upload);
    bool is_valid = ea_cbor_parse_map(&payload, upload_fields, upload) && upload->token.data != NULL;
    return is_valid ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_receipt_encode(const edgeauth_receipt *receipt, edgeauth_buffer out, size_t *length)
{
    return encode(receipt, receipt_fields, &out, length);
}

edgeauth_status edgeauth_receipt_parse(edgeauth_bytes payload, edgeauth_receipt *receipt)
{
    memset(receipt, 0, sizeof *receipt);
    bool is_valid = ea_cbor_parse_map(&payload, receipt_fields, receipt) && receipt->nonce2.length > 0 &&
                    receipt->server_recipient_id.data != NULL;
    return is_valid ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_hints_encode(const edgeauth_hints *hints, edgeauth_buffer out, size_t *length)
{
    return encode(hints, hints_fields, &out, length);
}

edgeauth_status edgeauth_hints_parse(edgeauth_bytes payload, edgeauth_hints *hints)
{
    memset(hints, 0, sizeof *hints);
    return ea_cbor_parse_map(&payload, hints_fields, hints) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_token_request_encode(const edgeauth_token_request *request, edgeauth_buffer out,
                                              size_t *length)
{
    static const ea_field fields[] = {
        {REQ_CNF, EA_CBOR_MAP, offsetof(edgeauth_token_request, key_id)},
        {AUDIENCE, EA_CBOR_TEXT, offsetof(edgeauth_token_request, audience)},
        {SCOPE, EA_CBOR_TEXT, offsetof(edgeauth_token_request, scope)},
        {ACE_PROFILE, EA_CBOR_UNSIGNED, offsetof(edgeauth_token_request, profile)},
        {CNONCE, EA_CBOR_BYTES, offsetof(edgeauth_token_request, cnonce)},
        {.type = EA_CBOR_END},
    };
    return encode(request, fields, &out, length);
}

typedef struct {
    edgeauth_bytes token;
    uint32_t expires_in;
    edgeauth_bytes cnf;
} access_information;

edgeauth_status edgeauth_token_response_parse(edgeauth_bytes payload, edgeauth_token_response *response)
{
    static const ea_field fields[] = {
        {ACCESS_TOKEN, EA_CBOR_BYTES, offsetof(access_information, token)},
        {EXPIRES_IN, EA_CBOR_UNSIGNED, offsetof(access_information, expires_in)},
        {CNF, EA_CBOR_ITEM, offsetof(access_information, cnf)},
        {.type = EA_CBOR_END},
    };
    access_information read = {0};
    memset(response, 0, sizeof *response);
    /* A client must not use a key whose lifetime it does not know (RFC 9200, section 5.10.4). */
    if (!ea_cbor_parse_map(&payload, fields, &read) || read.token.length == 0 || read.expires_in == 0) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    response->token = read.token;
    response->expires_in = read.expires_in;
    return read.cnf.data == NULL ? EDGEAUTH_SUCCESS : ea_confirmation_parse(&read.cnf, &response->confirmation);
}

typedef struct {
    uint32_t type;
    edgeauth_bytes id;
    edgeauth_bytes value; /* An item, because other types of key have a number under this label. */
} cose_key;

edgeauth_status ea_symmetric_key_parse(const edgeauth_bytes *item, edgeauth_confirmation *key)
{
    static const ea_field fields[] = {
        {1, EA_CBOR_UNSIGNED, offsetof(cose_key, type)},
        {2, EA_CBOR_BYTES, offsetof(cose_key, id)},
        {-1, EA_CBOR_ITEM, offsetof(cose_key, value)},
        {.type = EA_CBOR_END},
    };
    cose_key read = {0};
    if (!ea_cbor_parse_map(item, fields, &read)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (read.type != KEY_TYPE_SYMMETRIC) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    key->id = read.id;
    bool has_secret =
        ea_cbor_read_string(&read.value, EA_CBOR_BYTES, &key->secret) && key->secret.length >= MIN_SECRET_SIZE;
    return has_secret ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

typedef struct {
    edgeauth_confirmation material;
    uint32_t version;
    uint32_t hkdf;
    uint32_t algorithm;
} input_material;

/* An unknown parameter is an error (RFC 9203, section 4.2). */
static edgeauth_status parse_input_material(const edgeauth_bytes *item, edgeauth_confirmation *material)
{
    static const ea_field fields[] = {
        {0, EA_CBOR_BYTES, offsetof(input_material, material.id)},
        {1, EA_CBOR_UNSIGNED, offsetof(input_material, version)},
        {2, EA_CBOR_BYTES, offsetof(input_material, material.secret)},
        {3, EA_CBOR_UNSIGNED, offsetof(input_material, hkdf)},
        {4, EA_CBOR_UNSIGNED, offsetof(input_material, algorithm)},
        {5, EA_CBOR_BYTES, offsetof(input_material, material.salt)},
        {6, EA_CBOR_BYTES, offsetof(input_material, material.id_context)},
        {.type = EA_CBOR_END_STRICT},
    };
    input_material read = {
        .material.kind = EDGEAUTH_CNF_OSCORE,
        .version = 1,
        .hkdf = HMAC_256_256,
        .algorithm = EA_AES_CCM_16_64_128,
    };
    if (!ea_cbor_parse_map(item, fields, &read) || read.material.id.length == 0 ||
        read.material.secret.length < MIN_SECRET_SIZE) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (read.version != 1 || read.hkdf != HMAC_256_256 || read.algorithm != EA_AES_CCM_16_64_128) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    *material = read.material;
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_confirmation_parse(const edgeauth_bytes *item, edgeauth_confirmation *confirmation)
{
    memset(confirmation, 0, sizeof *confirmation);
    edgeauth_bytes in = *item;
    uint32_t entries;
    uint32_t label;
    if (ea_cbor_read_head(&in, &entries) != EA_CBOR_MAP) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (entries != 1 || ea_cbor_read_head(&in, &label) != EA_CBOR_UNSIGNED) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (label == CNF_OSC) {
        return parse_input_material(&in, confirmation);
    }
    if (label == CNF_COSE_KEY) {
        confirmation->kind = EDGEAUTH_CNF_PSK;
        return ea_symmetric_key_parse(&in, confirmation);
    }
    if (label != CNF_KID) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    confirmation->kind = EDGEAUTH_CNF_KEY_ID;
    bool has_id = ea_cbor_read_string(&in, EA_CBOR_BYTES, &confirmation->id) && confirmation->id.length > 0;
    return has_id ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

edgeauth_status edgeauth_master_salt(const edgeauth_confirmation *material, const edgeauth_upload *upload,
                                     const edgeauth_receipt *receipt, uint8_t salt[EDGEAUTH_MAX_MASTER_SALT],
                                     size_t *length)
{
    ea_writer out;
    ea_writer_init(&out, salt, EDGEAUTH_MAX_MASTER_SALT);
    ea_cbor_put_bytes(&out, &material->salt);
    ea_cbor_put_bytes(&out, &upload->nonce1);
    ea_cbor_put_bytes(&out, &receipt->nonce2);
    *length = ea_fits(&out) ? out.length : 0;
    return ea_fits(&out) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE;
}

edgeauth_status ea_profile_derive(ea_oscore *context, bool is_client, const edgeauth_confirmation *material,
                                  const edgeauth_upload *upload, const edgeauth_receipt *receipt)
{
    uint8_t salt[EDGEAUTH_MAX_MASTER_SALT];
    ea_oscore_input input = {
        .master_secret = material->secret,
        .master_salt.data = salt,
        .id_context = material->id_context,
        .sender_id = *(is_client ? &receipt->server_recipient_id : &upload->client_recipient_id),
        .recipient_id = *(is_client ? &upload->client_recipient_id : &receipt->server_recipient_id),
    };
    edgeauth_status status = edgeauth_master_salt(material, upload, receipt, salt, &input.master_salt.length);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return ea_oscore_derive(context, &input);
}
